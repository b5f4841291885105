"""Write calls.csv: two days of invented calls, with a row for each unit, as fire services publish.

Usage: python make_calls.py > calls.csv
"""

import csv
import random
import sys
from datetime import datetime, timedelta

# Each kind's share of the calls, its usual minutes on scene, and the units that are sent.
KINDS = {
    "Medical Aid": (50, 25, ["Ambulance"]),
    "Cardiac Arrest": (8, 40, ["Ambulance", "Engine"]),
    "Traffic Collision": (10, 35, ["Ambulance", "Engine"]),
    "Fire Alarm": (14, 12, ["Engine"]),
    "Building Fire": (3, 80, ["Engine", "Engine", "Ambulance"]),
    "Public Assist": (15, 20, ["Engine"]),
}
CENTRES = [(47.610, -122.325), (47.655, -122.320), (47.570, -122.300)]
START = datetime(2027, 3, 22)

rng = random.Random(1)
out = csv.writer(sys.stdout, lineterminator="\n")
header = "Incident Number,Received,Call Type,Unit,Unit Type,On Scene,Cleared,Latitude,Longitude"
out.writerow(header.split(","))
days = (rng.randrange(2) + rng.triangular(3, 27, 16) % 24 / 24 for _ in range(160))
for number, day in enumerate(sorted(days), 1):
    received = START + timedelta(days=day)
    (kind,) = rng.choices(list(KINDS), [share for share, _, _ in KINDS.values()])
    _, minutes, units = KINDS[kind]
    place = [f"{rng.gauss(centre, 0.011):.4f}" for centre in rng.choice(CENTRES)]
    for unit, station in zip(units, rng.sample(range(1, 7), len(units)), strict=True):
        arrived = received + timedelta(minutes=rng.uniform(4, 11))
        cleared = arrived + timedelta(minutes=minutes * rng.lognormvariate(0, 0.4))
        times = [f"{when:%m/%d/%Y %H:%M:%S}" for when in (received, arrived, cleared)]
        call = [f"F27{number:04}", times[0], kind]
        out.writerow([*call, f"{unit[0]}{station}", unit, *times[1:], *place])
