"""What the words in a header mean. Patterns apply to `words(header)`."""

import re
import unicodedata
from functools import lru_cache

_SPLIT_UNIT = re.compile(r"(?<![a-z])([kmg])[ _.-]?(w)[ _.*·-]?(?=h(?![a-z]))", re.IGNORECASE)
_WATT_HOURS = re.compile(r"(?:(k)ilo ?|(m)ega ?|(g)iga ?|\b([kmg]) ?)?watts? ?(?:hours?|hrs?|h|stunden?|heures?|uur)\b")


@lru_cache(maxsize=4096)
def words(header: str) -> str:
    """A header as lower-case words without accents: 'kWhDelivered' is 'kwh delivered', '€/MWh' is '€ per mwh'."""
    text = "".join(c for c in unicodedata.normalize("NFKD", header[:400]) if not unicodedata.combining(c))
    text = re.sub(r"(?i:[kmg]wh)|kW(?![a-z])", lambda unit: f" {unit[0].lower()} ", _SPLIT_UNIT.sub(r"\1\2", text))
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).replace("/", " per ")
    text = " ".join(re.findall(r"[^\W_]+|[$€£¥₩₹¢%]", text.casefold()))
    return " ".join(_WATT_HOURS.sub(r" \1\2\3\4wh", text).split())


def says(header: str, pattern: str) -> bool:
    return re.search(pattern, words(header)) is not None


# Times
START = r"start|begin|\b(from|von|ab|van|fra|fran|desde|hb)\b|debut|demarr|inicio|inizio|anfang"
END = r"\bend|end(ing|ed|time|date|e)?\b|stop|finish|\b(to|until|till?|bis|tot|fin|fine|final|hasta|he)\b|eind|slut"
PLUG_IN = r"arriv|(?<!dis)(?<!de)connect(?!or|eur)|(?<!un)plug(ged)? ?in|check ?in|ankunft|llegada|\bentry|\bin\b$"
PLUG_OUT = r"depart|disconnect|deconnect|unplug|plug(ged)? ?out|check ?out|abfahrt|salida|\bexit|\bout\b"
TIME = rf"time|date|stamp|epoch|unix|\b(dt|ts|utc|day|dag|tag)\b|zeit|datum|fecha|\bdata\b$|{START}|{END}"
BOOKKEEPING = r"creat|updat|modif|publish|export|retriev|insert|\brun\b"
WRITES_UTC = r"\bpvgis"
STATED = r"estimat|request|expect|\bplan(?!t)|schedul|target|desired|wanted|needed|\bstated|declared|wunsch|geplant"
NOT_ACTUAL = rf"{STATED}|\bplan|forecast|reserv"
HOUR = r"hour|\b(hr|he|hb|h)\b|stunde|heure|\b(hora|ora|uur|time|godzina)\b"
PERIOD = r"period|interval|\b(sp|slot|mtu|ptu|isp)\b|quarter"
ZONE = r"time ?zone|\btz\b|zeitzone|fuseau|utc ?offset"
DURATION = r"duration|\bstay\b|dwell|dauer|duree|duracion|(connect(ed|ion)|park(ed|ing)|total|session) ?time"
CHARGING = r"charg(e|ing)\b|charg(e|ing)(time|start|end|stop)|\blade"
TIME_CHARGING = r"charg(e|ing) ?(time|duration)|ladedauer|ladezeit|duree de (re)?charge"

# Series
PRICE = r"price|preis|prix|precio|prezzo|preco|prijs|pris|\b(cena|hinta|rate|tariff?|lb?mp|rrp|prc|spp|smp|mcp|pun)\b"
PRICE_PART = r"congest|\bloss|\b(mcc|mce|mcl|ghg)\b|component"
NOT_PRICE = r"demand|\bload\b|volume|quantity|generation|consum|temp|capacity|\b[kmg]wh\b"
SOLAR = r"solar|\bpv\b|photovolt|fotovolt"
GENERATION = r"generat|produc|output|power|yield|erzeugung|leistung|\b[kmg]?wh?\b"
NOT_SOLAR = rf"wind|demand|\bload\b|consum|temp|{PRICE}"
LOAD = r"\bload|demand|consum|conso|\bimport|usage|verbrauch|verbruik|bezug|\blast(gang)?\b|afname|preliev"
NOT_LOAD = rf"{SOLAR}|{PRICE}|export|generat|produc|feed|einspeis|reactive|blind|\bk?va(rh?)?\b|cost|temp|factor|[$€£%]"
EXTREME = r"\b(max|min)(imum)?\b(?<!\d min)|(?<!off )\bpeak (demand|load|power|kw)"
READING = r"reading|regist|cumul|counter|lifetime|stand\b|\bindex\b|lectura|lettura"
COUNTER = r"\b(id|no|nr|number|index|pos|group|version|year|month|day(?! ahead)|minute|flag|unnamed)\b|^column \d+$"
PLACE = r"node|location|region|\bhub\b|\barea\b|\bzone\b|settlement ?point"
UNIT = r"\bunits?\b|\buom\b|currency|einheit|wahrung"

# Charging logs
ENERGY = r"energ|\b[km]?wh\b|consum|verbrauch|lademenge|volume|usage"
DELIVERED = r"deliver|dispens|charged|actual|supplied|geladen"
NOT_ENERGY = (
    rf"{NOT_ACTUAL}|{PRICE}|capacity|cost|\bfee|\bper (k?wh|mile|km)|saving|[$€£%]|start|stop"
    r"|\b(end|soc|meter|battery size|min|minutes|time|duration)\b"
)
CHARGED = rf"\bdone|fully charged|(?=.*({CHARGING}))(?=.*({END}|complet))"
CLAIMED = r"^((is|was|user) )?(claimed|stated)$|^has (user )?(inputs?|request|statement)$"
STATION = r"station|\bborne\b|saule|laadpaal"
CHARGER = (
    r"charger|evse|\bcp ?(id)?\b|charg(e|ing) ?(point|box)|wallbox|ladepunkt|point de (re)?charge|\bpdc\b|cargador"
)
CONNECTOR = (
    r"conn?ec?t+(or|eur)|\bport ?(id|number)?\b|\bplug ?(id)?\b|socket|outlet|\bccs\b|anschluss|stecker|\bprise\b"
)
BAY = r"\b(space|bay|stall|spot) ?(id)?\b"
NOT_CHARGER = (
    r"typ|model|power|\bk?wh?\b|level|status|state|address|city|owner|vendor|operator|make|count\b|time|date"
    r"|latitude|longitude|user|driver|session|transaction|standard|format"
)
