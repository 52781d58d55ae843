"""What the words in a header mean. Patterns apply to `words(header)`."""

import re
import unicodedata
from functools import lru_cache

LONGEST_HEADER = 400  # characters; no more of a text is searched, so that a huge cell cannot slow the patterns down

_SPLIT_UNIT = re.compile(r"(?<![a-z])([kmg])[ _.-]?(w)[ _.*·-]?(?=h(?![a-z]))", re.IGNORECASE)  # 'kW·h', 'k_w_h'
_UNIT_IN_WORD = re.compile(r"(?i:[kmg]wh)|kW(?![a-z])")
_CAMEL_CASE_JOINT = re.compile(r"(?<=[a-z])(?=[A-Z])")
_WORD_OR_SIGN = re.compile(r"[^\W_]+|[$€£¥₩₹¢%]")
_WATT_HOURS = re.compile(r"(?:(k)ilo ?|(m)ega ?|(g)iga ?|\b([kmg]) ?)?watts? ?(?:hours?|hrs?|h|stunden?|heures?|uur)\b")


@lru_cache(maxsize=4096)
def words(header: str) -> str:
    """A header as lower-case words without accents: 'kWhDelivered' is 'kwh delivered', '€/MWh' is '€ per mwh'."""
    decomposed = unicodedata.normalize("NFKD", header[:LONGEST_HEADER])
    text = "".join(character for character in decomposed if not unicodedata.combining(character))
    # Units become words of their own first, or splitting at capitals would tear 'kWh' apart.
    text = _SPLIT_UNIT.sub(r"\1\2", text)
    text = _UNIT_IN_WORD.sub(lambda unit: f" {unit[0].lower()} ", text)
    text = _CAMEL_CASE_JOINT.sub(" ", text)
    text = text.replace("/", " per ")
    text = " ".join(_WORD_OR_SIGN.findall(text.casefold()))
    text = _WATT_HOURS.sub(r" \1\2\3\4wh", text)  # 'kilowatt hours' is 'kwh'
    return " ".join(text.split())


def says(header: str, pattern: str) -> bool:
    """Whether the words of a header match one of the patterns below."""
    return re.search(pattern, words(header)) is not None


# A header that matches a NOT_ pattern is ruled out for that role, whatever else it says.

# Times
START = r"start|begin|\b(from|von|ab|van|fra|fran|desde|hb)\b|debut|demarr|inicio|inizio|anfang"
END = r"\bend|end(ing|ed|time|date|e)?\b|stop|finish|\b(to|until|till?|bis|tot|fin|fine|final|hasta|he)\b|eind|slut"
PLUG_IN = r"arriv|(?<!dis)(?<!de)connect(?!or|eur)|(?<!un)plug(ged)? ?in|check ?in|ankunft|llegada|\bentry|\bin\b$"
PLUG_OUT = r"depart|disconnect|deconnect|unplug|plug(ged)? ?out|check ?out|abfahrt|salida|\bexit|\bout\b"
TIME = rf"time|date|stamp|epoch|unix|\b(dt|ts|utc|day|dag|tag)\b|zeit|datum|fecha|\bdata\b$|{START}|{END}"
# When a row was written, and not when what it tells of happened.
BOOKKEEPING = r"creat|updat|modif|publish|export|retriev|insert|\brun\b"
WRITES_UTC = r"\bpvgis"  # publishers whose stamps are in UTC without saying so
STATED = r"estimat|request|expect|\bplan(?!t)|schedul|target|desired|wanted|needed|\bstated|declared|wunsch|geplant"
NOT_ACTUAL = rf"{STATED}|\bplan|forecast|reserv"
HOUR = r"hour|\b(hr|he|hb|h)\b|stunde|heure|\b(hora|ora|uur|time|godzina)\b"
PERIOD = r"period|interval|\b(sp|slot|mtu|ptu|isp)\b|quarter"
ZONE = r"time ?zone|\btz\b|zeitzone|fuseau|utc ?offset"
DURATION = r"duration|\bstay\b|dwell|dauer|duree|duracion|(connect(ed|ion)|park(ed|ing)|total|session) ?time"
CHARGING = r"charg(e|ing)\b|charg(e|ing)(time|start|end|stop)|\blade"
TIME_CHARGING = r"(charg(e|ing)|\bactive) ?(time|duration)|ladedauer|ladezeit|duree de (re)?charge"
IDLE = r"\bidle|inactiv|overstay|\bblocking|blockier|\b(not|non|post|after) ?charg"  # plugged in, but drawing nothing
MONEY = r"cost|\bfees?\b|price|amount|gebuhr|[$€£]"

# Series
PRICE = r"price|preis|prix|precio|prezzo|preco|prijs|pris|\b(cena|hinta|rate|tariff?|lb?mp|rrp|prc|spp|smp|mcp|pun)\b"
PRICE_PART = r"congest|\bloss|\b(mcc|mce|mcl|ghg)\b|component"  # the parts of a locational marginal price
NOT_PRICE = r"demand|\bload\b|volume|quantity|generation|consum|temp|capacity|\b[kmg]wh\b"
SOLAR = r"solar|\bpv\b|photovolt|fotovolt"
GENERATION = r"generat|produc|output|power|yield|erzeugung|leistung|\b[kmg]?wh?\b"
NOT_SOLAR = rf"wind|demand|\bload\b|consum|temp|{PRICE}"
LOAD = r"\bload|demand|consum|conso|\bimport|usage|verbrauch|verbruik|bezug|\blast(gang)?\b|afname|preliev"
NOT_IMPORT = (
    rf"{SOLAR}|export|generat|produc|feed|einspeis|inject|teruglever|immissi|received|reverse|returned"
    r"|reacti|blind|inducti|capaciti|\bk?va(rh?|h)?\b|volt|\bgas\b|cost|temp|factor|[$€£%]"
)
# The short names of export and reactive channels: in Australia, in Britain and by OBIS code.
NOT_IMPORT_CODE = r"^([bkq]\d|ae|r[ie])$|\b[2-8] (8|29) \d"
# 'Rate 1 (kWh)' is the energy of a register, and no price.
NOT_LOAD = rf"{NOT_IMPORT}|^(?!(?!.*(\bper\b|pri|prei)).*\b[km]?wh\b).*({PRICE})"
NIGHT = r"night|nacht|nuit|noche|notte"
TOTAL = r"total|\b(sum|summe|net|all|main)\b|gesamt|totaal"
# Rows or columns that give one series over again.
VERSION = rf"{NOT_ACTUAL}|actual|measured|substitut|provisional|prelim|final|revis|valid|\b(raw|check)\b"
QUALITY = r"flag|status|qualit"
# An interval's highest or lowest value, and not its mean.
EXTREME = r"\b(max|min)(imum)?\b(?<!\d min)|(?<!off )\bpeak (demand|load|power|kw\b)"
# A meter's running total.
READING = r"reading|regist|cumul|counter|lifetime|stand\b|\bindex\b|lectura|lettura"
# Numbers that count or label rows, and measure nothing.
COUNTER = (
    r"\b(id|no|nr|number|index|pos|group|version|year|month|day(?! ahead)|minute|flag|unnamed)\b|^column \d+$"
    r"|^(mpan|mprn?|nmi|ean|esiid|prm|pdl|account)( code| core)?$|\bserial\b"
)
PLACE = r"node|location|region|\bhub\b|\barea\b|\bzone\b|settlement ?point"
UNIT = r"\bunits?\b|\buom\b|currency|einheit|wahrung|eenheid|\b(unite|unidad|unita)\b"

# Charging logs
ENERGY = r"energ|\b[km]?wh\b|consum|verbrauch|lademenge|volume|usage"
DELIVERED = r"deliver|dispens|charged|actual|supplied|geladen"
NOT_ENERGY = (
    rf"{NOT_ACTUAL}|{PRICE}|capacity|cost|\bfee|\bper (k?wh|mile|km)|saving|[$€£%]|start|stop"
    r"|\b(end|soc|meter|battery size|battery k?wh|min|minutes|time|duration)\b"
)
CHARGED = rf"\bdone|fully charged|(?=.*({CHARGING}))(?=.*({END}|complet))"  # the end of charging
# Whether the driver stated anything.
CLAIMED = r"^((is|was|user) )?(claimed|stated)$|^has (user )?(inputs?|request|statement)$"
CAR_POWER = r"(?=.*\b(p ?max|max(imum|imale?)?|peak)\b)(?=.*(power|leistung|puissance|\bk?w\b|pmax))|on ?board charger"
NOT_CAR = (
    r"station|evse|connector|port\b|point|site|grid|limit|offer|\bp?req|rat(ed|ing)|(?<!board )charger|time|\bat\b"
)
PHASES = r"\b(phases|phasen|fasen)\b|^phase count$|phasenanzahl"
NOT_PHASES = rf"{NOT_CAR}|current|volt|power|energy"
BATTERY = r"(batter|akku).*(capacity|kapazitat|size|\bk?wh\b)|energy capacity"
NOT_BATTERY = rf"{START}|{END}|arriv|level|remain|charged|added"
ARRIVAL_SOC = rf"(?=.*(\b(soc|so c)\b|state of charge|battery (level|%)))(?=.*(arriv|initial|{START}))"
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
    r"|latitude|longitude|user|driver|session|transaction|event|standard|format"
)
# The words for a car park, the surest first.
CAR_PARKS = (
    r"\b(site|garage|car ?park|parking ?(lot|area)|lot|depot|facility|premises|parkhaus) ?(id|name)?\b|^parking$",
    r"\b(location|standort|lieu|ubicacion|locatie|campus|building|property|venue) ?(id|name)?\b",
    r"\b(address|adresse?|direccion|indirizzo|street)\b",
)
NOT_CAR_PARK = (
    r"typ|categor|status|\b(lat|lon|lng)(itude|gitude)?\b|coord|\btime|zone|power|\bk?wh?\b|limit|capacity|count\b"
    r"|\b(fee|cost|price|space|bay|stall|spot|level|floor|zip|postal|postcode|city|state|country|ip|mac|[2-9])\b"
    r"|user|driver|customer|owner|billing|home|mail"
    r"|\b(evse|conn?ector|charger|charge ?point|station|port|socket)( (u?id|name|number|no))?$"  # in a car park
)
USER = r"\b(user|driver|customer|card|rfid|tag|token|vehicle|car|ev|nutzer|kunde)( ?(u?id|number|no|nr))?$|\bvin\b"
# Columns that would make the model of the cars or of the drivers better
RELEVANT = rf"{IDLE}|{TIME_CHARGING}|{CHARGED}|{CAR_POWER}|{BATTERY}|{ARRIVAL_SOC}|\b(avg|average|mean) (power|kw)\b"
