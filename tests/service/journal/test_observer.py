from caster.service.journal.conditions import conditions
from caster.service.journal.observer import EVENT_BURST, Alerts, Changes, Tally, Throttle
from caster.service.journal.records import Event, Figures
from caster.service.status import ChannelStatus, LinkStatus, Position, StationStatus, Status


def station(*reasons, connected=True, **keys):
    return StationStatus(name="A", connected=connected, reasons=list(reasons), **keys)


def present(*stations, **keys):
    about = {"service": "mux", "version": "1", "uptime": 0, "ready": True}
    return list(conditions(Status(**about, stations=list(stations), **keys)))


def messages(*statuses):
    changes = Changes(-60)
    return [each.message for status in statuses for each in changes.of_conditions(status, 0)]


def test_a_new_state_or_cause_is_an_event_and_a_new_number_is_not():
    assert messages(
        present(station()),
        present(station("no data: for 5 s")),
        present(station("no data: for 6 s")),
        present(station("silent for 9 s", connected=False)),
        present(station("silent for 10 s", connected=False)),
        present(),
    ) == ["ok", "degraded: no data: for 5 s", "down: silent for 9 s", "no longer listed"]


def test_connecting_at_the_start_is_no_event():
    changes, down = Changes(0), present(station("connecting", connected=False))
    assert [len(list(changes.of_conditions(down, now))) for now in (0, 2, 4, 5)] == [0, 0, 1, 0]


def test_channels_and_warnings():
    def channel(connected, *dropping, warnings=()):
        links = [LinkStatus(url="tcp://tx:1", connected=connected)]
        channels = [ChannelStatus(kind="darc", links=links, dropping=list(dropping))]
        return present(channels=channels, warnings=list(warnings))

    assert messages(
        channel(True),
        channel(False, "A", warnings=["B1 lost 1", "B2 lost 1"]),
        channel(True, "A", "B", warnings=["B1 lost 20"]),
    ) == [
        "the darc channel has no transmitter: tcp://tx:1: connecting",
        "the darc channel is full, and drops epochs of A",
        "B1 lost 1",
        "B2 lost 1",
        "the darc channel has a transmitter",
        "no longer so: B2 lost 1",
    ]


def test_a_move_is_an_event_but_not_a_rovers_rounded_position():
    def moved(height, **keys):
        position = Position(latitude=50, longitude=8, height=height)
        return list(changes.of_positions([station(position=position, origin="air", **keys)]))

    changes, own = Changes(0), {"messages": {"1006": 1}}
    assert moved(100) == moved(103, **own) == moved(100) == moved(103.0005, **own) == []
    assert "by 0.250 m" in moved(103.25, **own)[0][1]


def test_a_fault_is_alerted_after_30_s_and_a_flapping_one_once():
    def run(is_down):
        alerts = Alerts()
        return [
            (now, alert.condition.sound, alert.seconds)
            for now in range(200)
            for alert in alerts.due(present(station(connected=not is_down(now))), now)
        ]

    assert run(lambda now: 10 <= now < 39) == []
    assert run(lambda now: now <= 101 and now % 10 != 9) == [(30, False, 30), (107, True, 101)]


def test_totals_become_gains_through_an_absence_and_a_new_start():
    def gained(now, total):
        stations = [station(epochs=total, bytes_in=total)] if total else []
        return tuple(tally.gained(stations, now).get("A", ()))

    tally = Tally(0)
    assert gained(2, 10) == Figures(2, epochs=10, bytes_in=10)
    assert gained(3, 0) == ()
    assert gained(4, 13) == Figures(1, epochs=3, bytes_in=3)
    assert gained(5, 2) == Figures(1, epochs=2, bytes_in=2)


def test_a_flood_is_bounded_and_ends_with_its_newest_event():
    throttle, flood = Throttle(), [Event(n, None, "login", "warning", str(n)) for n in range(1000)]
    assert [each for event in flood for each in throttle.admit(event, 0)] == flood[:EVENT_BURST]
    assert list(throttle.admit(other := flood[0]._replace(kind="config"), 0)) == [other]
    assert list(throttle.release(59)) == []
    (last,) = throttle.release(60)
    assert last.message == "999 (after 979 more of this kind, left out)"
