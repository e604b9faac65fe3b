from contextlib import AsyncExitStack

import aiomqtt
import pytest

from caster.links.mqtt.broker import parse_broker
from caster.links.mqtt.session import MAX_INBOX, Connector
from tests.service.mosquitto import Mosquitto


async def test_a_full_inbox_drops_its_oldest_messages(tmp_path):
    async with Mosquitto(tmp_path) as broker, AsyncExitStack() as stack:
        client = await Connector(parse_broker(broker.url)).connect(stack, "reader", None)
        await client.subscribe("numbers")
        for number in range(MAX_INBOX + 10):
            await client.publish("numbers", str(number))
        # The broker answers in order, so by then it has sent them all back.
        await client.unsubscribe("numbers")
        kept = [int((await anext(client.messages)).payload) for _ in range(MAX_INBOX)]
    assert kept == list(range(10, MAX_INBOX + 10))


async def test_a_mistyped_host_fails_as_any_other_connection_does():
    with pytest.raises(aiomqtt.MqttError, match="the host name is not valid"):
        await Connector(parse_broker("mqtt://a..invalid")).connect(AsyncExitStack(), "reader", None)
