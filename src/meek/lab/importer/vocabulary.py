"""The words that publishers put in headings, in lower case and without accents."""

import unicodedata


def folded(text: str) -> str:
    parts = unicodedata.normalize("NFKD", text.replace("ß", "ss"))
    return unicodedata.normalize("NFC", "".join(c for c in parts if not "\u0300" <= c <= "\u036f"))


def _words(text: str) -> frozenset[str]:
    return frozenset(folded(text).split())


YEAR = _words("year yr yyyy jahr jaar année annee an año ano anno any år vuosi vv rok год 年 년")
MONTH = _words("month mon mo monat maand mois mes mese månad måned kuukausi kk месяц 月 월")
DAY = _words("day dd dom tag dag jour día dia giorno päivä dzien den день 日 일")
HOUR = _words("hour hr hh stunde uur heure hora ora ore timme tunti godzina час 時 시")
MINUTE = _words("minute minutes min mi minuut minuto minuti minut minuutti 分 분")
SECOND = _words("second sec ss sekunde seconde segundo 秒 초")
TIME = _words(
    """time date datetime timestamp dttm dt dte tm ts epoch unix at when hrmn hhmm hour
    zeit uhrzeit zeitpunkt datum heure horodatage fecha hora horario data ora orario tijd tijdstip
    tid tidpunkt tidspunkt dato aika pvm czas godzina cas tarih saat tanggal waktu дата время
    日時 時刻 時間 时间 日期 年月日 일시 시각 시간 일자"""
)
# The call came in.
RECEIPT = _words(
    """received receive receipt recv rcvd created create creation reported report rptd alarm alm
    queued opened open pickup psap entry entered logged requested submitted initiated toc notified
    discovery discovered
    alarmzeit alarmierung eingang notruf meldung appel alerte ouverture llamada aviso recepcion
    creacion inicio alerta abertura chamada chiamata melding larm ilmoitus zgloszenia
    覚知 入電 受理 신고 접수"""
)
OCCURRENCE = _words("occurred occurrence occ occur from")
# Something was done about it afterwards.
LATER = _words(
    """scene onscene arrived enroute route dispatch dispatched assigned assignment close closed
    closure clear cleared end ended finish finished available hospital transport birth dob duration
    response elapsed travel turnout arrival arrive arriving arv arr before completed complete
    completion resolved resolution due target control controlled cancelled departure left
    status containment
    ende ankunft eintreffen dauer fin arrivee cloture fermeture cierre llegada fim fecho chegada
    encerramento extincao fine arrivo einde 到着 出動 도착 출동 종료"""
)
# Of those, what is done at once. No call can have come in later.
RESPONSE = _words("dispatch dispatched enroute scene onscene arrived arrival response")
# The row was copied or changed.
COLLECTION = _words(
    """collected collection scraped fetched retrieved extracted extract loaded load upload uploaded
    ingested ingestion imported import exported export updated update modified edited edit refreshed
    published snapshot etl asof sync synced inserted coleta carga atualizacao actualizacion maj"""
)
SUBJECT = _words(
    """incident inc inci incid call cfs event evt cad case job task run emergency request sr service
    complaint cmplnt crime crm offense offence accident crash collision mission record ticket
    einsatz unfall ereignis intervention evenement requete demande incidente intervencion siniestro
    sinistro accidente acidente ocorrencia evento expediente expedient emergencia solicitud servicio
    chamado atendimento intervento melding ongeval inzet handelse olycka tehtava zdarzenia
    事案 災害 事故 案件 사고 재난"""
)
UNIT = _words(
    """unit units vehicle apparatus appliance resource responder crew callsign pump ambulance truck
    fahrzeug einsatzmittel vehicule engin unite unidad vehiculo viatura veiculo mezzo voertuig"""
)
# Things that have ids, kinds and places of their own, which are not the call's.
OTHER = UNIT | _words(
    """station hospital destination dest dropoff phone caller taker patient property zip zipcode box
    district area agency disposition dispo source officer operator employee person victim driver
    address addr street st road roadway highway surface weather light lighting junction intersection
    premis premise premises building structure facility parcel block beat precinct sector ward
    borough neighborhood neighbourhood tract census council county city postal postcode zone grid
    map status clearance outcome priority severity method channel shift department dept division
    battalion centroid house weapon race gender age quadrant jurisdiction wache strasse bezirk
    gemeinde caserne rue voie arrondissement quartier commune via calle carrer distrito districte
    barrio barri bairro municipio comuna pista rodovia tempo clima persona estado estacion quartel
    logradouro strada comune straat wijk"""
)
LOCATION = _words("location loc geometry geom geo point position coordinates coords place lugar")
ID = _words(
    """id number no num nbr nr nummer numero nro ref reference key uuid guid identifier identifiant
    folio protocolo номер 番号 編號 编号 번호"""
)
ROW_ID = _words("objectid fid oid gid rowid row index globalid unnamed ogc seq")
KIND = _words(
    """type kind nature problem complaint stichwort art typ tipo tipus tipologia natureza naturaleza
    motif motivo soort tyyppi rodzaj тип вид 種別 種類 类型 類型 종별 유형"""
)
DESCRIPTION = _words(
    """description desc descr descript text name title label beschreibung bezeichnung libelle
    descripcion descripcio descricao descrizione nombre nome omschrijving"""
)
CATEGORY = _words(
    """category cat class classification reason cause subject topic issue kategorie categorie
    categoria clase classe clasificacion classificacao classificatie assunto objet group groupe 分類
    区分"""
)
CODE = _words("code cd cod codigo codi codice kod")
REFINEMENT = _words("group groupe final sub subtype secondary detail")
LAT = _words(
    """lat latitude latitud latitudine lattitude breite breitengrad breedtegraad enlem широта
    緯度 纬度 위도"""
)
LON = _words(
    """lon lng long longitude longitud longitudine longtitude lange laenge langengrad laengengrad
    lengtegraad boylam долгота 経度 經度 经度 경도"""
)
NORTHING = _words("northing north nord norte hochwert")
EASTING = _words("easting east ost est este rechtswert")
COORDINATE = _words("coord cord coordinate koord koordinate coordenada coordonnee")
UTC = _words("utc gmt zulu")
# These say nothing, but let a heading with no spaces be taken apart.
FILLER = _words(
    """x y of the de del la da do des du der and
    wgs gcs utm deg dd local original initial unique master primary pos gps"""
)
