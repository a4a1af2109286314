"""Stand in for a feeder's meters, using nothing but paho-mqtt.

    python meters.py historian.csv --site ieee33
    python meters.py meter-readings.csv --site ieee33 --base-kv 12.66 --base-mva 10

Each row of the file is one bus at one time: its voltage, and the power and current that enter its
line. They are sent as they are, with a timestamp; a cell that is no number is left out. With the
two bases they are sent in per unit instead, which needs all four. The readings in
meter-readings.csv are pandapower's solution of its case33bw, at 1 and 3 times the load.
"""

import argparse
import contextlib
import csv
import itertools
import json
import math
import os
import time
import uuid
from urllib.parse import quote

import paho.mqtt.client as mqtt


def as_shown(row, started):
    """The file has a date in its time column, or seconds from the start in time_s."""
    sample = {"timestamp": row.get("time") or started + float(row["time_s"])}
    for key in ("voltage_kv", "p_kw", "q_kvar", "current_a"):
        with contextlib.suppress(KeyError, ValueError):
            if math.isfinite(float(row[key])):
                sample[key] = json.loads(row[key])
    return sample


def per_unit(row, base_kv, base_mva):
    base_a = 1000 * base_mva / (math.sqrt(3) * base_kv)
    return {
        "v": (float(row["voltage_kv"]) / base_kv) ** 2,
        "p": float(row["p_kw"]) / 1000 / base_mva,
        "q": float(row["q_kvar"]) / 1000 / base_mva,
        "l": (float(row["current_a"]) / base_a) ** 2,
    }


def connect(host, port):
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    if password := os.environ.get("METER_PASSWORD"):
        client.username_pw_set("meter", password)
    client.connect(host, port)
    while not client.is_connected():
        if error := client.loop():
            raise SystemExit(f"{host}:{port}: {mqtt.error_string(error)}")
    client.loop_start()
    return client


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file")
    parser.add_argument("--site", required=True)
    parser.add_argument("--base-kv", type=float)
    parser.add_argument("--base-mva", type=float)
    parser.add_argument("--sigma", type=float, default=0.0, help="the meters' relative error")
    parser.add_argument("--period", type=float, default=5.0, help="seconds between steps")
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=int, default=1883)
    args = parser.parse_args()
    if (args.base_kv is None) != (args.base_mva is None):
        parser.error("--base-kv and --base-mva go together")

    with open(args.file, newline="", encoding="utf-8") as file:
        times = itertools.groupby(
            csv.DictReader(file), lambda row: row.get("time") or row["time_s"]
        )
        snapshots = [list(rows) for _, rows in times]
    client = connect(args.host, args.port)
    started = round(time.time())
    # In per unit, all meters must agree on the run and the step.
    shared = {"version": 1, "run": uuid.uuid4().hex, "period": args.period, "sigma": args.sigma}
    for step, rows in enumerate(snapshots):
        for row in rows:
            topic = f"nosepoint/{quote(args.site, safe='')}/reading/{quote(row['bus'], safe='')}"
            if args.base_kv is None:
                reading = as_shown(row, started) | {"sigma": args.sigma}
            else:
                reading = {**shared, "step": step, "time": float(row.get("time_s", step))}
                reading |= per_unit(row, args.base_kv, args.base_mva)
            client.publish(topic, json.dumps(reading))
        time.sleep(args.period)
    client.disconnect()
    client.loop_stop()


if __name__ == "__main__":
    main()
