"""A receiver never holds one position while it gets observations made at another."""

import random

import pytest

from caster import Decoder, Encoder
from caster.codec.decoder import MessageDecoder
from caster.stream import MessageFramer, MessageWriter
from caster.stream.kinds import is_descriptor, is_position
from tests.antennas import HERE, THERE, Antenna, misled, positions_in, seconds_in
from tests.codec.support import decode, lose


class Sender:
    """An antenna with its encoder."""

    def __init__(self, antenna, run_id=1, **settings):
        self.antenna, self.encoder = antenna, Encoder(run_id=run_id, **settings)
        self.sent, self.arrange, self._writer = [], list, MessageWriter()

    def packets(self, seconds):
        packets = []
        for second in seconds:
            self.sent += (messages := self.arrange(self.antenna.messages(second)))
            made = self.encoder.feed(self._writer.write(messages), second)
            packets += [(each.data, second) for each in made + self.encoder.poll(second + 0.9)]
        return packets


@pytest.mark.parametrize("form", ["msm4", "rtcm2"])
@pytest.mark.parametrize("ids_interval", [10, 60])
def test_a_move_whose_packet_is_lost(form, ids_interval):
    sender = Sender(Antenna(form=form, period=90), ids_interval=ids_interval, max_packet=100)
    before = sender.packets(range(15))
    sender.antenna.move(2)
    change, after = sender.packets([15]), sender.packets(range(16, 30))
    for lost in range(len(change)):
        heard = decode(before + change[:lost] + change[lost + 1 :] + after)
        assert not misled(heard, sender.antenna)
        assert positions_in(heard)[-1].data == positions_in(sender.sent)[-1].data
        assert seconds_in(heard)[-1] == 29 or ids_interval == 60  # it may lack the anchors
    assert decode(before + change + after) == sender.sent


def test_one_base_then_another_then_the_first_again():
    first, second = Sender(Antenna(period=90)), Sender(Antenna(THERE, 1, period=90), run_id=2)
    packets = first.packets(range(30))
    packets = packets[:5] + second.packets(range(5, 15)) + [p for p in packets if p[1] >= 15]
    heard = decode(packets)
    assert not misled(heard, first.antenna, second.antenna)
    assert seconds_in(heard, first.antenna)[-5:] == list(range(25, 30))
    assert [*filter(is_descriptor, heard)][-1] == [*filter(is_descriptor, first.sent)][-1]


def test_the_decoder_says_why_it_withholds_and_only_once_it_has_given_a_position():
    placed, unplaced = Sender(Antenna()), Sender(Antenna(THERE, 1, first=8), run_id=2)
    early, late = unplaced.packets(range(3, 8)), unplaced.packets([8])
    assert seconds_in(decode(early)) == [3, 4, 5, 6, 7]
    decoder = MessageDecoder()
    assert seconds_in(decode(placed.packets(range(3)) + early, decoder)) == [0, 1, 2]
    assert "waiting for the position" in decoder.withheld
    assert decoder.given.withheld_messages == 5 * 3
    assert seconds_in(decode(late, decoder)) == [8]
    assert decoder.withheld is None


@pytest.mark.parametrize("form", ["msm4", "rtcm2"])
@pytest.mark.parametrize("swapped", [False, True])
def test_after_a_flush_only_another_base_has_to_wait_for_its_position(form, swapped):
    sender = Sender(first := Antenna(form=form, period=40))
    packets = sender.packets(range(8))
    assert sender.encoder.flush() == []
    other = Antenna(THERE, 1, form=form, first=30)
    sender.antenna = other if swapped else first
    heard = decode(packets + sender.packets(range(12, 33)))
    assert not misled(heard, first, other)
    assert seconds_in(heard)[8:] == list(range(30 if swapped else 12, 33))


@pytest.mark.parametrize("form", ["msm4", "rtcm2"])
@pytest.mark.parametrize("start", [0, 200])
def test_another_base_after_a_flush_and_a_gap_that_no_range_bridges(form, start):
    sender = Sender(first := Antenna(form=form, first=100))
    packets = sender.packets(range(100, 108)) + sender.encoder.flush()
    sender.antenna = other = Antenna(THERE, 1, form=form, first=start + 5)
    later = sender.packets(range(start, start + 8))
    heard = decode(packets + [(data, time + 200) for data, time in later])
    assert not misled(heard, first, other)
    assert positions_in(heard)[-1].data == positions_in(sender.sent)[-1].data


@pytest.mark.parametrize("form", ["msm4", "rtcm2"])
def test_a_flush_after_every_message_loses_nothing(form):
    antenna, encoder, writer = Antenna(form=form, period=40), Encoder(run_id=1), MessageWriter()
    sent = antenna.messages(0)
    packets = [(each.data, 0) for each in encoder.feed(writer.write(sent), 0)]
    for second in range(1, 70):
        for message in antenna.messages(second):
            sent.append(message)
            made = encoder.feed(writer.write([message]), second) + encoder.flush()
            packets += [(each.data, second) for each in made]
    assert decode(packets) == sent


def last(messages):
    return sorted(messages, key=is_position)


def amid(messages):
    others = [message for message in messages if not is_position(message)]
    return [*others[:-1], *positions_in(messages), others[-1]]


@pytest.mark.parametrize("arrange", [list, last, amid])
def test_a_base_that_drives_jumps_and_rests_comes_out_byte_for_byte(arrange):
    sender = Sender(Antenna())
    sender.arrange, sender.antenna.speed = arrange, 25
    packets = sender.packets(range(15))
    sender.antenna.move(5000)
    packets += sender.packets(range(15, 25))
    sender.antenna.speed = 0
    assert decode(packets + sender.packets(range(25, 100))) == sender.sent


@pytest.mark.parametrize("method", ["iar2", "stripped"])
def test_a_moving_base_under_loss(method):
    sender = Sender(Antenna(), method=method, max_packet=120)
    sender.antenna.speed = 25
    packets = sender.packets(range(60))
    for seed in range(5):
        heard = decode(lose(packets, 0.1, seed))
        assert not misled(heard, sender.antenna)
        assert len(seconds_in(heard)) > 30


@pytest.mark.parametrize("seed", range(4))
def test_whatever_happens(seed):
    """Two transmitters, whose bases are moved and swapped, on a link that does its worst."""
    chance = random.Random(seed)
    form = chance.choice(["msm4", "msm4", "rtcm2"])
    antennas = []

    def antenna(second):
        place = HERE._replace(latitude=50 + 0.15 * len(antennas))
        first, period = second + chance.choice([0, 3, 12]), chance.choice([1, 10, 60])
        antennas.append(Antenna(place, len(antennas), form=form, period=period, first=first))
        return antennas[-1]

    def sender(antenna):
        settings = {"ids_interval": chance.choice([3, 10]), "max_packet": chance.choice([80, 255])}
        return Sender(antenna, chance.getrandbits(24), **settings)

    senders, audible = [sender(antenna(0)), sender(antenna(0))], [0]
    receivers, loss, late = [(Decoder(), bytearray())], 0.0, []
    for second in range(160):
        at = chance.randrange(2)
        match chance.randrange(45) if second < 130 else None:
            case 0:
                senders[at].encoder.flush()
                senders[at].antenna = antenna(second)
            case 1:
                senders[at] = sender(chance.choice([senders[at].antenna, antenna(second)]))
            case 2 | 3:
                senders[at].antenna.move(chance.choice([0.1, 2, 5000]))
            case 4:
                senders[at].antenna.speed = chance.choice([0, 0, 25])
            case 5 | 6:
                audible = chance.choice([[0], [1], [0, 1]])
            case 7 | 8:
                loss = chance.choice([0, 0.1, 0.4])
            case 9:
                receivers.append((Decoder(), bytearray()))
            case None:
                audible, loss, senders[0].antenna.period = [0], 0, 1
                senders[0].antenna.due = 0
        made = [each.packets([second]) for each in senders]
        packets, late = [data for at in audible for data, _ in made[at]] + late, []
        late += [data for data in packets if chance.random() < loss / 4]
        for decoder, stream in receivers:
            stream += decoder.poll(second)
            for data in packets:
                stream += b"" if chance.random() < loss else decoder.feed(data, second)
    for _, stream in receivers:
        heard = MessageFramer().feed(bytes(stream))
        assert not misled(heard, *antennas)
        assert seconds_in(heard)[-10:] == list(range(150, 160))
