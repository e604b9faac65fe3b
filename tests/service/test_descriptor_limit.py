import json
import resource
from contextlib import AsyncExitStack

import pytest

from tests.links.peers import ask, calling, get, until
from tests.service.harness import Base, new_port
from tests.service.test_daemon import Daemon

LIMIT = 96


@pytest.mark.parametrize("crowded", ["ntrip", "http", "tcpsvr"])
async def test_a_crowd_is_refused_with_one_line_and_the_broadcast_goes_on(tmp_path, crowded):
    daemon = Daemon(tmp_path)
    ports = {"ntrip": new_port(), "http": daemon.port, "tcpsvr": new_port()}
    async with AsyncExitStack() as stack:
        base = await stack.enter_async_context(Base(interval=0.05))
        daemon.write(
            f"ntrip.listen = {ports['ntrip']}\n"
            f'darc.outputs = ["tcpsvr://127.0.0.1:{ports["tcpsvr"]}"]\n'
            f'stations = [{{name = "ROOF", source = "{base.url}"}}]'
        )
        await stack.enter_async_context(daemon.running())
        resource.prlimit(daemon.child.pid, resource.RLIMIT_NOFILE, (LIMIT, LIMIT))
        first = await stack.enter_async_context(calling(ports["ntrip"], get("ROOF")))
        await until(lambda: first.messages)
        request = get("ROOF") if crowded == "ntrip" else b""
        async with AsyncExitStack() as crowd:
            callers = [
                await crowd.enter_async_context(calling(ports[crowded], request))
                for _ in range(2 * LIMIT)
            ]
            await until(lambda: sum(caller.closed for caller in callers) > LIMIT)
            base.hang_up()
            await until(lambda: base.calls == 2)
            size = len(first.data)
            await until(lambda: len(first.data) > size + 2000)
            if crowded == "ntrip":
                await until(lambda: any(b" 503 " in caller.data for caller in callers))
                while not (answer := await ask(daemon.port, get("api/v1/status"))):
                    pass
                warnings = json.loads(answer.partition(b"\r\n\r\n")[2])["warnings"]
                assert f"{LIMIT} file descriptors" in str(warnings)
        while b" 200 " not in await ask(daemon.port, get("healthz")):
            pass
    lines = list(map(str, daemon.log))
    assert sum("file descriptors" in line for line in lines) == 1
    assert not any("Traceback" in line for line in lines)
