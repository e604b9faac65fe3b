"""LoRa's air time, the duty cycle, and a base that is fitted to them."""

import random
from bisect import bisect_left
from itertools import accumulate

import pytest

from caster import Receiver
from caster.air import airtime
from caster.air.airtime import HOUR, DutyCycle, Lora, PlainRate
from caster.air.broadcast import Identity
from caster.air.channels import RadioLink
from caster.analysis.airtime import air
from caster.analysis.trial import Recording
from caster.codec.settings import CodecSettings
from caster.errors import UsageError
from caster.stream import read_epochs
from caster.stream.contents import observed
from tests.codec.iar3.bases import Base

SF7 = Lora(7, 125)


# LoRaWAN's well-known air times, for payloads with its 13 bytes of framing.
@pytest.mark.parametrize(
    ("setting", "payload", "milliseconds"),
    [
        ("SF7/125", 13, 46.3),
        ("SF7/125", 64, 118.0),
        ("sf9bw125", 64, 390.1),
        ("SF12/125", 64, 2793.5),
    ],
)
def test_air_time_is_that_of_semtechs_formula(setting, payload, milliseconds):
    seconds = Lora.parse(setting).seconds(payload - airtime.MODEM_HEADER)
    assert 1000 * seconds == pytest.approx(milliseconds, abs=0.05)


@pytest.mark.parametrize("text", ["", "7/125", "SF13/125", "SF7/100", "SF7/125/4/9"])
def test_a_wrong_setting_is_shown_the_right_form(text):
    with pytest.raises(UsageError, match="like SF7/125"):
        Lora.parse(text)


def most_in_an_hour(sendings):
    starts, sums = [at for at, _ in sendings], [0, *accumulate(s for _, s in sendings)]
    return max(sums[n] - sums[bisect_left(starts, at - HOUR)] for n, at in enumerate(starts, 1))


@pytest.mark.parametrize("limit", [0.1, 0.01])
def test_no_hour_holds_more_than_the_limit_whatever_the_pauses_and_restarts(limit):
    chance, sendings, now = random.Random(1), [], 0.0
    for _ in range(8):
        duty, until = DutyCycle(limit, 0.33), now + chance.choice([5, 4000, 8000])
        while now < until:
            seconds = chance.uniform(0.05, 0.33)
            duty.credit(now := now + (600 if chance.random() < 0.0002 else 0))
            now = max(now, duty.affordable_at(seconds))
            duty.spend(seconds, now)
            sendings.append((now, seconds))
            now += seconds
    assert 0.95 * limit * HOUR < most_in_an_hour(sendings) <= limit * HOUR


def fitted(link, epochs):
    """The channel, its writes, and the satellites of each epoch that comes out."""
    channel, receiver = link._replace(fit=True).channel(Identity("FARM")), Receiver()
    writes, poll = [], channel.poll
    channel.poll = lambda now: (data := poll(now)) and writes.append((now, data))
    air([Recording("", epochs, codec=CodecSettings("iar3", run_id=0))], channel, 1e9, ["BASE"])
    rtcm = b"".join(receiver.feed(data, now).get("BASE", b"") for now, data in writes)
    counts = [
        len({s for m in epoch.messages if m.more is not None for s in observed(m)[0]})
        for epoch in read_epochs([rtcm])
    ]
    return channel, writes, list(filter(None, counts))


def test_at_ten_per_cent_a_base_keeps_twelve_satellites_and_never_runs_ahead():
    channel, writes, counts = fitted(RadioLink(SF7, 200, 10), Base(satellites=30).epochs(120))
    assert min(counts[-60:]) >= 12 and len(counts) > 85
    spent = accumulate(SF7.seconds(len(data)) for _, data in writes)
    assert all(total <= 0.1 * now for total, (now, _) in zip(spent, writes, strict=True))
    assert 0.09 < channel.air_time.share(120) <= 0.1


@pytest.mark.parametrize(("rate", "interval", "narrow"), [(9600, 1, 0), (250, 2, 0), (100, 20, 1)])
def test_a_narrower_link_gets_a_longer_interval_and_at_last_a_warning(rate, interval, narrow):
    channel, _, counts = fitted(RadioLink(PlainRate(rate)), Base(satellites=24).epochs(150))
    fitter = channel.multiplexer.fitter("BASE")
    assert (fitter.fit.interval, fitter.is_too_narrow) == (interval, narrow)
    assert counts[-1] >= (24 if rate == 9600 else 11)


def test_a_byte_of_signal_strength_behind_each_packet_costs_no_epoch():
    """As Ebyte's E22 can append it."""
    for link in (RadioLink(SF7, 200, 10), RadioLink(SF7, 200)):
        _, writes, _ = fitted(link, Base(satellites=12).epochs(45))
        clean, marked, chance = Receiver(), Receiver(), random.Random(2)
        expected = [clean.feed(data, now) for now, data in writes]
        assert any(expected)
        assert [marked.feed(data + chance.randbytes(1), now) for now, data in writes] == expected
