#!/bin/sh
# Run node 1, 2 or 3 of the cluster in the foreground. Further arguments go to nats-server.
# Everything is on loopback unless these variables are set beforehand.
set -eu

case "${1:-}" in
1 | 2 | 3) n=$1 && shift ;;
*) echo "usage: $0 1|2|3 [nats-server flags]" >&2 && exit 2 ;;
esac
PATH="$PATH:/usr/sbin"
version=$(nats-server --version 2>/dev/null) || version="none"
case "$version" in
none | *" v2."[0-9].*)
    echo "first: install nats-server 2.10 or newer (found ${version##* }): see docs/cluster.md" >&2
    exit 1
    ;;
esac
python3 -c "import nats" 2>/dev/null || { echo "first: pip install nats-py" >&2 && exit 1; }

export NATS_NAME="n$n"
export NATS_MQTT="${NATS_MQTT:-127.0.0.1:1883$n}"
export NATS_LISTEN="${NATS_LISTEN:-127.0.0.1:1422$n}"
export NATS_MONITOR="${NATS_MONITOR:-127.0.0.1:1822$n}"
export NATS_CLUSTER="${NATS_CLUSTER:-127.0.0.1:1622$n}"
export NATS_ROUTES="[${NATS_ROUTES:-nats://127.0.0.1:16221,nats://127.0.0.1:16222,nats://127.0.0.1:16223}]"
# NATS parses a variable's value as configuration, so text needs quotes.
export NATS_STORE="'${NATS_STORE:-nats-data/n$n}'"
export NATS_SYNC="'${NATS_SYNC:-always}'"

here=$(dirname "$0")
NATS_URL="${NATS_URL:-nats://$NATS_LISTEN}" python3 "$here/replicate.py" &
exec nats-server --config "$here/node.conf" "$@"
