"""One generated set of calls, exported as different publishers would, comes back as it was."""

import csv
import io
import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from pyproj import Transformer

KINDS = ["Chest pain", "Shed fire", "Lift release", "Fall at home", "Road collision", "Flooding"]
LONDON, CHICAGO, MADRID = (51.5, -0.1), (41.85, -87.7), (40.42, -3.7)


def calls(centre, zone, crs):
    """What a template may name. `t` is the call, `id` its number and `kind` its description."""
    rng, t = random.Random(1), datetime(2027, 2, 11, 6, tzinfo=ZoneInfo(zone))
    grid = Transformer.from_crs(4326, crs or 3857, always_xy=True)
    for n in range(120):
        t += timedelta(minutes=rng.randint(5, 110))
        lat, lon = (round(c + rng.uniform(-0.08, 0.08), 5) for c in centre)
        x, y = grid.transform(lon, lat)
        k, area = rng.randrange(6), int((lat - centre[0] + 0.08) / 0.04)
        midnight = t.replace(hour=0, minute=0)
        yield {
            "t": t, "utc": t.astimezone(UTC), "midnight": midnight.astimezone(UTC),
            "ms": int(t.timestamp() * 1000), "hhmm": t.hour * 100 + t.minute,
            "fraction": (t - midnight) / timedelta(days=1),
            "sent": t + timedelta(minutes=rng.randint(1, 9)),
            "closed": t + timedelta(minutes=rng.randint(30, 300)),
            "earlier": t - timedelta(minutes=rng.randint(0, 900)),
            "load": midnight + timedelta(days=1, hours=3, minutes=17),
            "lat": lat, "lon": lon, "x": x, "y": y, "id": f"27{n * 7 + 1000:07}",
            "clat": str(lat).replace(".", ","), "clon": str(lon).replace(".", ","),
            "slat": centre[0] + area * 0.0401, "slon": centre[1] + 0.0123,
            "kind": KINDS[k], "code": 311 + 7 * k, "group": ["Medical", "Other"][k > 0],
            "area": ["North", "Harbour", "Old Town", "Hill", "Moor"][area], "beat": 410 + area,
            "street": f"{rng.randint(1, 999)} Mill Lane", "text": f"caller says {rng.random()}",
            "pick": rng.choice(["Dry", "Wet", "Icy"]), "number": rng.randint(1, 400),
            "some": rng.choice(["", "", "", f"C{n:06}"]), "few": KINDS[k] if k == 2 else "",
        }  # fmt: skip


def layout(zone, centre, columns, *flags, crs=None, units=1):
    return zone, centre, [column.split("=") for column in columns.split("|")], flags, crs, units


LAYOUTS = {
    "a brigade with a sparse sub-type": layout(
        "Europe/London", LONDON,
        "IncidentNumber={id}|DateOfCall={t:%d-%b-%y}|CalYear={t:%Y}|TimeOfCall={t:%H:%M:%S}|"
        "HourOfCall={t.hour}|StopCodeDescription={kind}|SpecialServiceType={few}|PropertyType={pick}|"
        "UPRN=1000{number}|Easting_m={x:.0f}|Northing_m={y:.0f}|Latitude={lat}|Longitude={lon}|"
        "NumCalls=1|FirstPumpArriving_AttendanceTime={number}", crs=27700,
    ),
    "311 with a grid beside degrees": layout(
        "America/Chicago", CHICAGO,
        "Unique Key={id}|Created Date={t:%m/%d/%Y %I:%M:%S %p}|Closed Date={closed:%m/%d/%Y %H:%M}|"
        "Agency Name={group}|Complaint Type={kind}|Descriptor={pick}|Location Type={pick}|"
        "Incident Zip=60{beat}|Incident Address={street}|Facility Type={pick}|BBL=30{number}0001|"
        "X Coordinate (State Plane)={x:,.0f}|Y Coordinate (State Plane)={y:,.0f}|"
        "Latitude={lat}|Longitude={lon}|Location=({lat}, {lon})", crs=3435,
    ),
    "police with codes and a state plane": layout(
        "America/Chicago", CHICAGO,
        "PD_Item={id}|Type={code}|TypeText={kind}|Priority=1A|MapX={x:.0f}|MapY={y:.0f}|"
        "TimeCreate={t:%m/%d/%Y %H:%M}|TimeDispatch={sent:%m/%d/%Y %H:%M}|Beat={beat}|"
        "TimeClosed={closed:%m/%d/%Y %H:%M}|DispositionText={pick}",
        "--crs", "EPSG:3435", crs=3435,
    ),
    "police reports, which also say when it occurred": layout(
        "America/Chicago", CHICAGO,
        "OBJECTID={row}|CMPLNT_NUM={id}|OCCURRED_ON={earlier:%Y/%m/%d %H:%M}|"
        "REPORT_DAT={t:%Y/%m/%d %H:%M}|OFFENSE={kind}|SHIFT={pick}|CASE_NO={some}|X={lon}|Y={lat}",
    ),
    "a row for each unit, each with an id": layout(
        "America/Chicago", CHICAGO,
        "ID={row}|inci_no={id}|unit=E{row}|alm_date={t:%m/%d/%Y} 12:00:00 AM|"
        "alm_time=1899-12-30T{t:%H:%M:%S}.000|arv_time=1899-12-30T{sent:%H:%M:%S}.000|"
        "inci_type={code}|descript={kind}|number={number}|st_type={pick}|"
        "geom={street}\nTown\n({lat}, {lon})", units=3,
    ),
    "a map server's local midnights in UTC": layout(
        "Australia/Sydney", (-33.87, 151.1),
        "FID={row}|EventID={id}|Date={midnight:%Y/%m/%d %H:%M:%S}+00|Time={hhmm}|Category={kind}|"
        "EditDate={load:%Y/%m/%d %H:%M:%S}+00|POINT_X={lon}|POINT_Y={lat}",
    ),
    "a scraper's nightly load under a harmless name": layout(
        "America/Chicago", CHICAGO,
        "call_id={id}|record_created={load:%Y-%m-%d %H:%M}|timestamp={t:%Y-%m-%d %H:%M}|"
        "title={kind}|desc={text}|lat={lat}|lng={lon}",
    ),
    "a record made after the dispatch, beside how long things took": layout(
        "America/Chicago", CHICAGO,
        "incident_number={id}|created_date={closed:%Y-%m-%d %H:%M}|date={t:%Y-%m-%d}|"
        "dispatch_date_time={t:%Y-%m-%d %H:%M}|call_time=00:0{sent:%w}:{closed:%M}|"
        "Long Description={kind}|Latest={pick}|lat={lat}|long={lon}",
    ),
    "UTC that only the heading states": layout(
        "America/Chicago", CHICAGO,
        "id={id}|call_time_utc={utc:%Y-%m-%d %H:%M}|call_time_local={t:%Y-%m-%d %H:%M}|"
        "nature={kind}|lat={lat}|lon={lon}",
    ),
    "the station's place under the plainer name": layout(
        "America/Chicago", CHICAGO,
        "Run #={id}|Date={t:%m/%d/%Y}|Time={t:%I:%M}|AMPM={t:%p}|Chief Complaint={kind}|"
        "lat1={slat}|lon1={slon}|lat2={lat}|lon2={lon}",
    ),
    "Spanish, in UTM with decimal commas": layout(
        "Europe/Madrid", MADRID,
        "num_expediente={id}|fecha={t:%d/%m/%Y}|hora={t.hour}:{t:%M:%S}|numero={number}|"
        "cod_distrito={beat}|tipo_accidente={kind}|tipo_vehiculo={pick}|tipo_persona={pick}|"
        "coordenada_x_utm={x:.0f},25|coordenada_y_utm={y:.0f},5",
        "--crs", "25830", crs=25830, units=2,
    ),
    "French, with every part of the time apart": layout(
        "Europe/Paris", (48.85, 2.35),
        "Num_Acc={id}|jour={t.day}|mois={t.month}|an={t:%y}|hrmn={t:%H:%M}|Catégorie={kind}|"
        "lat={clat}|long={clon}",
    ),
    "Swiss, with a grid and the minutes apart": layout(
        "Europe/Zurich", (47.38, 8.54),
        "Einsatz-Nr.={id}|Jahr={t:%Y}|Monat={t:%B}|Wochentag={t:%A}|Tag={t.day}|Stunde={t.hour}|"
        "Minute={t.minute}|Einsatzstichwort={kind}|Strassenart={pick}|EKoord={x:.0f}|NKoord={y:.0f}",
        "--crs", "EPSG:2056", crs=2056,
    ),
    "Catalan, whose headings name two units each": layout(
        "Europe/Madrid", MADRID,
        "Numero_expedient={id}|Descripcio_dia_setmana={t:%A}|NK_Any={t:%Y}|Mes_any={t.month}|"
        "Dia_mes={t.day}|Hora_dia={t.hour}|Minut={t.minute}|Descripcio_tipus={kind}|"
        "Longitud={lon}|Latitud={lat}",
    ),
    "a feed, where only the cells show which time is first": layout(
        "America/Chicago", CHICAGO,
        "Report ID={id}|Published Date={t:%m/%d/%Y %H:%M}|Issue Reported={kind}|"
        "Location=({lat},{lon})|Stop={closed:%m/%d/%Y %H:%M}",
    ),
    "Polish, whose grid has x to the north": layout(
        "Europe/Warsaw", (52.23, 21.0),
        "Nr zdarzenia={id}|Data zgłoszenia={t:%d.%m.%Y %H:%M}|Rodzaj={kind}|X={y:.0f}|Y={x:.0f}",
        "--crs", "EPSG:2178", crs=2178,
    ),
    "Brazilian, with a spreadsheet's fractions of a day": layout(
        "America/Sao_Paulo", (-23.55, -46.63),
        "Protocolo={id}|data_extracao={load:%d/%m/%Y}|data={t:%d/%m/%Y}|hora={fraction:.9f}|"
        "tipo_pista={pick}|natureza={kind}|bairro={area}|latitude={clat}|longitude={clon}",
    ),
    "Japanese": layout(
        "Asia/Tokyo", (35.68, 139.7),
        "事案番号={id}|覚知日時={t:%Y年%m月%d日 %H時%M分}|現場到着日時={sent:%Y/%m/%d %H:%M}|"
        "災害種別={kind}|緯度={lat}|経度={lon}",
    ),
    "headings that we do not know at all": layout(
        "Europe/Athens", (37.98, 23.73),
        "Σειρά={row}|Συμβάν={id}|Λήξη={closed:%d/%m/%Y %H:%M}|Έναρξη={t:%d/%m/%Y %H:%M}|"
        "Δήμος={area}|Ημέρα={t:%A}|Είδος={kind}|Μήκος={lon}|Πλάτος={lat}", units=2,
    ),
    "a bare pair with the longitude first": layout(
        "Africa/Nairobi", (-1.29, 36.82),
        "ref={id}|reported={ms}|what={text}|incident={kind}|gps=[{lon}, {lat}]",
    ),
    "well-known text in Web Mercator": layout(
        "Europe/Madrid", MADRID,
        "ID={id}|START={t:%Y%m%d %H%M}|CLASS={kind}|SHAPE=POINT ({x} {y})", "--crs", "EPSG:3857",
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_calls_come_back(run, name):
    zone, centre, columns, flags, crs, units = LAYOUTS[name]
    truth, text = list(calls(centre, zone, crs)), io.StringIO()
    writer = csv.writer(text)
    writer.writerow(heading for heading, _ in columns)
    for row, call in enumerate(call for call in truth for _ in range(units)):
        writer.writerow(template.format(**call, row=row + 1) for _, template in columns)
    result = run(text.getvalue(), "--timezone", zone, *flags)

    assert [(t.id, t.arrival) for t in result.tasks] == [(c["id"], c["ms"] / 1000) for c in truth]
    for task, call in zip(result.tasks, truth, strict=True):
        assert (task.place.lat, task.place.lon) == pytest.approx(
            (call["lat"], call["lon"]), abs=5e-5
        )
    assert {kind["kind"] for kind in result.report["kinds"]} == set(KINDS)
