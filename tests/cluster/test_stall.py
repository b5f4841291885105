"""A NATS node that is waiting for an election may acknowledge a retained message and drop it."""

import signal
import time

from tests.support.waiting import wait_for


def test_retained_state_is_published_anew_after_the_broker_stalls(mosquitto, serve, connect):
    coordinator = serve(mosquitto, "--confirm-timeout", "2s", "--recovery-grace", "0s")
    peer = connect(mosquitto)
    peer.enrol("idle", capabilities=[])
    peer.enrol("silent", confirms=True)
    assert peer.submit("t1", requires=["medic"])["phone"] == "silent"
    plans = len(peer.on("phones/idle/assignments"))

    mosquitto.process.popen.send_signal(signal.SIGSTOP)
    coordinator.wait_for_log("alert", task="t1")  # its status now awaits the broker
    time.sleep(3.5)
    mosquitto.process.popen.send_signal(signal.SIGCONT)

    coordinator.wait_for_log("the broker stalled")
    wait_for(lambda: len(peer.on("phones/idle/assignments")) > plans, "the plan to come again")
    assert "lost the broker" not in coordinator.stderr
