from itertools import pairwise

from caster.air.siting import NO_ROOM, PATIENCE, PROBATION, SETTLING, Sighting, Site

KILOMETRES = {"A": 5, "B": 10, "C": 20, "D": 40}


def run(seconds, *, silent=(), unsound=(), demand=lambda name, second: 30, site=None):
    """Who is on the air in each second, with room for 100. Faults are (name, start, end)."""
    site, costs, history = site or Site(), dict.fromkeys(KILOMETRES, 0), []
    for second in range(seconds):
        sightings = {}
        for name, km in KILOMETRES.items():
            quiet, bad = (
                "fault" if any(n == name and a <= second < b for n, a, b in faults) else None
                for faults in (silent, unsound)
            )
            costs[name] += 0 if quiet else demand(name, second)
            sightings[name] = Sighting(1000 * km, costs[name], quiet, bad)
        site.choose(sightings, 100, second)
        history.append("".join(sorted(site.on_air)))
    return history, site


def changes(history):
    return [(second, now) for second, (was, now) in enumerate(pairwise(history), 1) if was != now]


def test_the_nearest_that_fit_are_carried():
    history, site = run(60)
    assert changes(history) == [(SETTLING, "ABC")]
    assert site.passed_over == {"D": NO_ROOM}


def test_a_base_that_fails_is_replaced_and_returns_after_probation():
    history, _ = run(200, silent=[("B", 20, 50)])
    assert changes(history)[1:] == [(20 + PATIENCE, "ACD"), (50 + PROBATION, "ABC")]


def test_a_short_fault_changes_nothing():
    history, _ = run(100, silent=[("A", 20, 25)], unsound=[("B", 40, 45)])
    assert len(changes(history)) == 1


def test_a_base_that_keeps_failing_is_tried_ever_more_rarely():
    history, _ = run(3600, silent=[("A", start, start + 20) for start in range(100, 3600, 100)])
    assert len(changes(history)) == 4
    assert history[-1] == "BCD"


def test_an_unsound_base_goes_even_if_there_is_room():
    history, site = run(60, unsound=[("A", 20, 60)], demand=lambda *_: 10)
    assert (history[19], history[-1], site.passed_over) == ("ABCD", "BCD", {"A": "fault"})


def test_after_an_outage_of_all_the_same_bases_go_on_at_once():
    history, _ = run(200, silent=[(name, 20, 100 + km // 20) for name, km in KILOMETRES.items()])
    assert len(changes(history)) == 1


def test_bursts_at_the_edge_of_the_channel_oust_nobody():
    history, _ = run(
        900, demand=lambda name, second: 29 + 120 * (second % 60 == 59 and name == "A")
    )
    assert len(changes(history)) == 1


def test_a_restart_keeps_those_that_were_carried_and_forgets_the_gone():
    history, _ = run(30, site=Site(["A", "B", "GONE"]))
    assert (history[0], history[-1]) == ("ABGONE", "ABC")
