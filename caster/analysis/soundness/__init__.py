"""Whether a base's own stream can be trusted. Faults of links and channels are judged elsewhere."""

from caster.analysis.soundness.faults import Fault, faults_in, is_sound
from caster.analysis.soundness.judge import Soundness, without_impossible_positions

__all__ = ["Fault", "Soundness", "faults_in", "is_sound", "without_impossible_positions"]
