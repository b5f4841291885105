import subprocess
import sys

from tests.support.processes import Process


def test_the_javascript_phone_completes_the_python_submitters_task(
    node, root, mosquitto, serve, connect, check_traffic, tmp_path
):
    peer = connect(mosquitto)
    serve(mosquitto, "--time-scale", 60, "--confirm-timeout", "1h", "--start-grace", "1h",
          "--late-tolerance", "1h")  # fmt: skip
    phone = Process([node, root / "examples/phone.js", mosquitto.url], tmp_path / "phone")
    try:
        peer.expect("phones/js1/assignments")
        command = [sys.executable, root / "examples/submit.py", mosquitto.url]
        submitter = subprocess.run(command, capture_output=True, text=True, timeout=60)
    finally:
        phone.kill()

    assert submitter.returncode == 0, submitter.stderr
    first, *_, last = submitter.stdout.splitlines()
    assert "js1 starts at" in first
    assert last.endswith(": done")
    peer.status(first.split(":")[0], state="done")
    events = [progress["event"] for progress in peer.on("phones/js1/progress")]
    assert list(dict.fromkeys(events)) == ["confirmed", "started", "done"]
    online = peer.expect("phones/js1/presence", online=True)
    assert peer.expect("phones/js1/presence", online=False)["connection"] == online["connection"]
    assert {"state", "presence", "progress", "submit"} <= check_traffic(peer)
    assert "(p5," in mosquitto.process.stderr  # Mosquitto's note of an MQTT 5 client
