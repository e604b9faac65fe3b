"""Config files as validated, frozen values, and the state that a service stores beside them."""

from caster.config.common import ArchiveConfig, HttpConfig, NtripConfig, ServiceConfig
from caster.config.errors import ConfigError
from caster.config.headend import DarcConfig, HeadEndConfig, MqttConfig, MuxConfig, RadioConfig
from caster.config.loading import load
from caster.config.rover import RoverConfig
from caster.config.station import StationConfig

__all__ = [
    "ArchiveConfig",
    "ConfigError",
    "DarcConfig",
    "HeadEndConfig",
    "HttpConfig",
    "MqttConfig",
    "MuxConfig",
    "NtripConfig",
    "RadioConfig",
    "RoverConfig",
    "ServiceConfig",
    "StationConfig",
    "load",
]
