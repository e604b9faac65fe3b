"""Every parser, in the way in which bad data reaches it."""

from collections.abc import Callable
from typing import NamedTuple

from tests.fuzz import broadcasts, messages, packets, services, texts


class Target(NamedTuple):
    check: Callable[[bytes], None]  # raises nothing, whatever the bytes
    seeds: Callable[[], list[bytes]]


TARGETS = {
    "framing": Target(messages.framing, messages.wire_seeds),
    "fields": Target(messages.fields, messages.content_seeds),
    "preparation": Target(messages.preparation, messages.content_seeds),
    "inspection": Target(messages.inspection, messages.content_seeds),
    "ssr-translation": Target(messages.translation, messages.content_seeds),
    "fkp-applier": Target(messages.fkp_applier, messages.content_seeds),
    "to-rinex": Target(messages.to_rinex, messages.content_seeds),
    "iar2-round-trip": Target(packets.iar2_round_trip, packets.iar2_content_seeds),
    "iar2-loss": Target(packets.iar2_loss, packets.iar2_content_seeds),
    "thesis-round-trip": Target(packets.thesis_round_trip, packets.thesis_content_seeds),
    "iar2-packets": Target(packets.iar2_packets, packets.iar2_seeds),
    "iar3-round-trip": Target(packets.iar3_round_trip, packets.iar2_content_seeds),
    "iar3-packets": Target(packets.iar3_packets, packets.iar3_seeds),
    "thesis-packets": Target(packets.thesis_packets, packets.thesis_seeds),
    "rover": Target(services.rover, services.rover_seeds),
    "archive": Target(services.archive, packets.iar2_content_seeds),
    "directory": Target(packets.directory, packets.directory_seeds),
    "radio": Target(packets.radio_frames, packets.radio_seeds),
    "air-format-2": Target(broadcasts.receiver, broadcasts.seeds),
    "darc-bits": Target(packets.darc_bits, packets.darc_bit_seeds),
    "darc-blocks": Target(packets.darc_blocks, packets.darc_block_seeds),
    "mqtt": Target(packets.mqtt, packets.mqtt_seeds),
    "packet-file": Target(packets.packet_file, packets.packet_file_seeds),
    "ntrip-request": Target(texts.ntrip_request, texts.request_seeds),
    "ntrip-reply": Target(texts.ntrip_reply, texts.reply_seeds),
    "gga": Target(texts.gga, texts.gga_seeds),
    "url": Target(texts.url, texts.url_seeds),
    "config": Target(texts.config, texts.config_seeds),
    "wav": Target(texts.wav, texts.wav_seeds),
    "rinex": Target(texts.observation_file, texts.rinex_seeds),
    "crinex": Target(texts.observation_file, texts.crinex_seeds),
    "navigation": Target(texts.navigation, texts.navigation_seeds),
    "unpacking": Target(texts.packed, texts.packed_seeds),
}
