"""Real brokers on loopback."""

import getpass
import os
import shutil
import socket
import sysconfig

from meek.live.embedded import free_port
from tests.support.processes import Meek, Process
from tests.support.waiting import wait_for

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin")
NATS_PATH = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"], "/usr/sbin"])
NATS = shutil.which("nats-server", path=NATS_PATH)


def listening(port):
    with socket.socket() as probe:
        # A connection to a free port in the ephemeral range can land on itself.
        return probe.connect_ex(("127.0.0.1", port)) == 0 and probe.getsockname()[1] != port


class RunningBroker:
    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.process = None
        folder.mkdir(parents=True, exist_ok=True)

    def start(self):
        process = self.process = self.launch()
        wait_for(lambda: not process.running or listening(self.port), "the broker")
        assert process.running, process.stderr
        return self

    def kill(self):
        self.process.kill()
        wait_for(lambda: not listening(self.port), "the broker's port to close")

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.process.kill()


class Embedded(RunningBroker):
    def launch(self):
        return Meek(["broker", "--port", self.port], self.folder)


class Mosquitto(RunningBroker):
    """With its stock settings, unless `settings` adds to them."""

    def __init__(self, folder, settings=""):
        super().__init__(folder)
        (folder / "mosquitto.conf").write_text(
            f"user {getpass.getuser()}\nallow_anonymous true\n"
            f"listener {self.port} 127.0.0.1\n{settings}\n"
        )

    def launch(self):
        return Process([MOSQUITTO, "-c", self.folder / "mosquitto.conf"], self.folder)


class Nats(RunningBroker):
    """One node."""

    def __init__(self, folder, mqtt_settings="", *flags):
        super().__init__(folder)
        self._flags = flags
        (folder / "nats.conf").write_text(
            f'server_name: one\nlisten: "127.0.0.1:{free_port()}"\n'
            'jetstream { store_dir: "store" }\n'
            f'mqtt {{\nlisten: "127.0.0.1:{self.port}"\n{mqtt_settings}\n}}\n'
        )

    def launch(self):
        return Process([NATS, "--config", self.folder / "nats.conf", *self._flags], self.folder)
