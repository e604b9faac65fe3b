"""What a running service says about itself: one model for the API, the dashboard and metrics.

A status is a snapshot. Counts are totals since the start; rates cover the last few seconds.
Nothing in it is a secret. Its texts may come from the network, so show them as text.
"""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, computed_field

ServiceKind = Literal["head-end", "mux", "rover"]
State = Literal["ok", "degraded", "down"]


def state_of(connected: bool, reasons: list[str], off_air: bool) -> State:
    if off_air or not connected:
        return "down"
    return "degraded" if reasons else "ok"


class _Status(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        use_attribute_docstrings=True,
        json_schema_serialization_defaults_required=True,
    )


class LinkStatus(_Status):
    """A source, an output or a connection to a broker."""

    url: str
    """With any password hidden."""
    connected: bool
    state: Literal["connecting", "listening", "connected", "waiting", "finished"] = "connecting"
    error: str | None = None
    """Why it is not connected, if that is known."""
    clients: int = 0
    """Peers of a link that listens."""
    bytes: int = 0
    dropped: int = 0
    """Writes that were dropped because the peer was too slow."""
    reconnects: int = 0


class Position(_Status):
    latitude: float
    """Degrees."""
    longitude: float
    height: float
    """Metres above the ellipsoid."""


class ArchiveStatus(_Status):
    files: dict[str, str] = {}
    """The one that is being written, by station."""
    error: str | None = None
    epochs: int = 0
    dropped: int = 0
    """Epochs that could not be archived, as on a slow or full disk."""


class FitStatus(_Status):
    """What a radio with `fit` has chosen for a station."""

    max_satellites: int
    interval: float
    """Seconds."""


class StationStatus(_Status):
    name: str
    connected: bool
    """At a head end, the source's handshake was accepted. Elsewhere, packets are arriving."""
    reasons: list[str] = []
    """Why the station is down or degraded."""
    since: str | None = None
    """When that began, in RFC 3339."""
    silent_for: float | None = None
    """Seconds without a valid message or packet, once that is a fault."""
    off_air: bool = False
    """Nothing of it goes out, even while it is connected: the base is mute, or there is no room."""
    origin: Literal["file", "api", "mqtt", "air"] = "file"
    """Where the station is defined."""
    source: LinkStatus | None = None
    method: str | None = None
    profile: str | None = None
    priority: int | None = None
    address: int | None = None
    """On the air."""

    frames_in: int = 0
    """Good frames: from the base at a head end, out of the decoder at a rover; a mux's packets."""
    bytes_in: int = 0
    """RTCM at a head end; packets at a mux or a rover."""
    bytes_out: int = 0
    """Packets at a head end or a mux; RTCM at a rover."""
    bit_rate_in: float = 0.0
    bit_rate_out: float = 0.0
    size_ratio: float | None = None
    """The size of the packets over that of the RTCM. Dropped epochs count in neither."""
    fit: FitStatus | None = None
    age: float | None = None
    """Seconds since the newest observations or corrections; at a mux, since the newest packet."""

    bad_frames: int = 0
    skipped_bytes: int = 0
    """Input that was not RTCM."""
    epochs: int = 0
    epochs_dropped: int = 0
    """Thinned or shed for want of room on a channel, or stale."""
    packets: int = 0
    packets_lost: int = 0
    packets_damaged: int = 0
    packets_duplicated: int = 0
    packets_undecodable: int = 0
    packets_unknown_format: int = 0

    satellites: list[str] = Field(default_factory=list)
    """Those of the latest epoch, such as G05."""
    anchor_ages: dict[str, float] = {}
    """Seconds since each satellite's anchor was renewed."""
    messages: dict[str, int] = Field(default_factory=dict)
    """Counts by RTCM message number."""
    position: Position | None = None
    receiver: str | None = None
    antenna: str | None = None

    @computed_field  # type: ignore[prop-decorator]
    @property
    def state(self) -> State:
        """Degraded is connected, but of little or no use to a rover."""
        return state_of(self.connected, self.reasons, self.off_air)


class ReceptionStatus(_Status):
    """How well a rover hears a channel. On a serial radio, a block is a packet."""

    synchronised: bool
    frame: str | None = None
    """The DARC frame type that was detected."""
    signal_quality: float | None = None
    """Eb/N0 in dB, where the rover demodulates."""
    blocks: int = 0
    blocks_corrected: int = 0
    blocks_lost: int = 0
    blocks_foreign: int = 0
    """Blocks of other services."""
    block_error_rate: float = 0.0
    """The share lost in the last few seconds."""
    packets_refused: int = 0
    """Those of other networks, and those that are damaged, forged or replayed."""


class ChannelStatus(_Status):
    kind: Literal["darc", "radio"]
    frame: str | None = None
    capacity: float | None = None
    """Payload in bit/s."""
    load: float = 0.0
    """The share of the capacity that is in use, 0 to 1."""
    load_history: list[float] = []
    """The load in each of the latest seconds, oldest first."""
    delay: float = 0.0
    """Seconds: the longest recent wait for the channel."""
    epochs_dropped: int = 0
    dropping: list[str] = []
    """The stations that do not fit at present."""
    demand: float | None = None
    """The share of the capacity that all the stations' epochs would take, once that is measured."""
    needs: dict[str, float] = {}
    """The same for each station."""
    overload: str | None = None
    """By how much a full channel is over, and what would make it fit."""
    air_time: float | None = None
    """The share of the last hour for which a radio was sending, or of the time since the start."""
    duty_cycle: float | None = None
    """The limit to that share, if there is one."""
    links: list[LinkStatus] = []
    reception: ReceptionStatus | None = None
    network: str | None = None
    """The one that is sent, or that a rover follows. Air format 1 has none."""
    key_fingerprint: str | None = None
    """Of the key that is in use. It is the same at both ends, and does not reveal the key."""
    other_networks: list[str] = []
    """Those that a rover has heard in the last 30 s. Their names are not authenticated."""


class ListenerStatus(_Status):
    """Where receivers find the service's NTRIP caster."""

    host: str
    """As it listens, so perhaps 0.0.0.0."""
    port: int | None
    tls_port: int | None = None
    login: bool = False
    """Some or all mounts need a user and a password."""


class Problem(_Status):
    kind: str
    """As that of its event."""
    station: str | None = None
    message: str
    since: str
    """RFC 3339."""
    seconds: float
    """For which it has lasted."""


class _ReceiverStatus(_Status):
    position: Position | None = None
    """Where the receiver has said that it is, or is set to be."""
    distance: float | None = None
    """Metres from there to the station that it gets."""


class ClientStatus(_ReceiverStatus):
    """A client of the NTRIP listener."""

    peer: str
    user: str | None = None
    """The one whose password it gave."""
    tls: bool = False
    mount: str
    station: str | None = None
    """What it is being served; differs from the mount for NEAREST."""
    agent: str = ""
    seconds: float = 0.0
    bytes_out: int = 0


class OutputStatus(_ReceiverStatus):
    """One of the `[[outputs]]`."""

    station: str
    serving: str | None = None
    """The station that it carries at present."""
    link: LinkStatus
    nmea: list[LinkStatus] = []
    """The links that get what its receiver says."""
    altered: bool = False
    """Its observations are not the base's own: area corrections are added."""
    notes: list[str] = []
    """What its options are doing, such as why area corrections are not applied."""
    counts: dict[str, int] = {}


class Status(_Status):
    service: ServiceKind
    version: str
    time: str | None = None
    """RFC 3339, on the clock that dates the events."""
    uptime: float
    """Seconds."""
    ready: bool
    reason: str | None = None
    """Why it is not ready."""
    editable: bool = False
    """Stations can be changed through the API."""
    warnings: list[str] = []
    """What the operator should act on, such as a config that failed to reload."""
    problems: list[Problem] = []
    """All that is wrong at present: with stations, channels and links, and the warnings."""
    overrides: dict[str, Literal["changed", "removed"]] = {}
    """The config file's stations that the API has changed or removed."""
    stations: list[StationStatus] = []
    departed: list[StationStatus] = []
    """The stations that a rover has had in the last 24 hours, and that no directory lists now."""
    passed_over: dict[str, str] = {}
    """The bases within a mux's radius that it does not carry, and why."""
    channels: list[ChannelStatus] = []
    outputs: list[OutputStatus] = []
    ntrip: ListenerStatus | None = None
    clients: list[ClientStatus] = []
    mqtt: LinkStatus | None = None
    archive: ArchiveStatus | None = None
