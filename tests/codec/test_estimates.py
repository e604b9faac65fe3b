"""What the encoder estimates. A poor estimate costs only bits, so no round trip would show it."""

import pytest

from caster.codec.iar2.encoder.motion import History, fit_group
from caster.codec.iar2.encoder.noise import Spread
from caster.codec.iar2.format.anchor import PM_PER_UM
from caster.codec.iar2.format.dialects import DIALECTS
from caster.codec.iar2.format.quantities import PHASE, RATE, Observed, slot

GPS_MSM7 = DIALECTS[6]
LEAD, DOPPLER = slot(PHASE, 1), slot(RATE, 1)
RATE_UM, ACCELERATION_UM = 500e6, -80e3


def steps(name, micrometres):
    return round(micrometres * PM_PER_UM / GPS_MSM7.size(name, 0))


def history_of(seconds, slip_at=None):
    """A parabola that ends with the rate RATE_UM."""
    history = History()
    for second in range(-seconds, 1):
        phase = steps(LEAD, RATE_UM * second + ACCELERATION_UM * second**2 / 2)
        if slip_at is not None and second >= slip_at:
            phase += 5000
        history.add(1000 * second, Observed(1, (LEAD, DOPPLER), [phase, steps(DOPPLER, RATE_UM)]))
        if second == slip_at:
            history.slip(5000)
    return history


@pytest.mark.parametrize(("seconds", "slip_at"), [(4, None), (30, -7), (100, None), (100, -40)])
def test_a_parabola_is_found_across_a_slip(seconds, slip_at):
    (motion,), _ = fit_group(GPS_MSM7, [(history_of(seconds, slip_at), 0)], 10)
    assert motion.rate == pytest.approx(RATE_UM, abs=200)
    assert motion.acceleration == pytest.approx(ACCELERATION_UM, abs=100)
    assert not motion.doubt


def test_a_first_epoch_takes_its_rate_from_the_doppler_shift():
    (motion,), _ = fit_group(GPS_MSM7, [(history_of(0), 0)], 10)
    assert motion.rate == pytest.approx(RATE_UM, abs=100)


def test_noise_that_a_slip_has_spoilt_recovers_within_one_anchor():
    spread, usual = Spread(4.0), [2, -2] * 5
    spread.add([2, -2, 10**6], 1.0, 1, smooth=False)
    assert spread.variance > 1e9
    spread.add(usual, 1.0, 1, smooth=False)
    assert spread.variance < 100
