from dataclasses import replace

import pytest

from caster import rtcm2
from caster.rtcm3 import msm
from caster.rtcm3.observations import from_msm, to_msm
from caster.sim import FORMATS, SimulatedBase
from caster.sim.ledger import REMEMBERED_EPOCHS, Ledger
from caster.stream import MessageWriter
from caster.stream.epoch import close_epoch

START = 1_400_000_000_000


def ledger_of(sent, received):
    ledger = Ledger()
    ledger.went_in(sent)
    ledger.came_out(MessageWriter().write(received))
    return ledger


@pytest.mark.parametrize("format", FORMATS)
def test_a_loss_is_missing_but_not_wrong(format):
    epoch = SimulatedBase(format).messages(START)
    whole, part = ledger_of(epoch, epoch + epoch), ledger_of(epoch, close_epoch(epoch[:-1]))
    assert (whole.delivered, whole.wrong, whole.caught_up) == (whole.sent, 0, True)
    assert 0 < part.delivered < part.sent and (part.wrong, part.caught_up) == (0, False)


def test_a_message_with_fewer_satellites_is_right():
    epoch = SimulatedBase("msm7").messages(START)
    ledger = ledger_of(epoch, to_msm(from_msm(msm.parse(epoch[-1]))[:2], START, 0, 7))
    assert (ledger.delivered, ledger.wrong) == (2, 0)


def test_the_least_change_to_an_msm_is_wrong():
    epoch = SimulatedBase("msm7").messages(START)
    message = msm.parse(epoch[-1])
    assert ledger_of(epoch, [msm.build(replace(message, time=message.time + 1))]).delivered == 0
    message.columns["phase"][0] += 1
    assert ledger_of(epoch, [msm.build(message)]).wrong == 1
    assert ledger_of(epoch, [epoch[0].with_station(9)]).wrong == 1


def test_the_least_change_to_rtcm_2_is_wrong():
    epoch = SimulatedBase("rtcm2").messages(START)
    content = rtcm2.parse(epoch[-1])
    content.items[0]["pseudorange"] += 1
    assert ledger_of(epoch, [*epoch[:-1], rtcm2.build(content)]).wrong == 1


def test_a_broken_frame_is_wrong():
    ledger = ledger_of(epoch := SimulatedBase().messages(START), epoch[:1])
    ledger.came_out(epoch[1].data[:-1] + bytes([epoch[1].data[-1] ^ 1]) + epoch[2].data)
    assert ledger.wrong == 1


def test_old_epochs_are_forgotten():
    base, ledger = SimulatedBase(satellites=1), Ledger()
    epochs = [base.messages(START + 1000 * second) for second in range(REMEMBERED_EPOCHS + 1)]
    for epoch in epochs:
        ledger.went_in(epoch)
    ledger.came_out(MessageWriter().write([*epochs[0], *epochs[1]]))
    assert (ledger.delivered, ledger.wrong) == (2, 2)
