import click

from meek.cli.options import option, subcommand
from meek.cli.values import PORT


@subcommand("broker")
@option("--port", type=PORT, default=1883, help="Port for MQTT 3.1.1.")
@option("--v5-port", type=PORT, help="Also speak MQTT 5, on this port. Properties are dropped.")
@option("--ws-port", type=PORT, help="Also speak MQTT 3.1.1 over websockets, on this port.")
def command(port: int, v5_port: int | None, ws_port: int | None) -> None:
    """Run the embedded broker, on loopback.

    It has no accounts and keeps nothing on disk. Use Mosquitto for real work.
    """
    from meek.cli.running import run, stop_event
    from meek.live.embedded import HOST, embedded_broker

    async def serve() -> None:
        stop = stop_event()
        async with embedded_broker(port, v5_port, ws_port):
            listeners = (("mqtt", port, ""), ("mqtt", v5_port, " for MQTT 5"), ("ws", ws_port, ""))
            for scheme, number, remark in listeners:
                if number:
                    click.echo(f"listening on {scheme}://{HOST}:{number}{remark}", err=True)
            await stop.wait()

    run(serve())
