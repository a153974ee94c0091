"""What household surveys call their columns, in English, French, Spanish and Portuguese."""

import re
import unicodedata
from dataclasses import dataclass


@dataclass(frozen=True)
class Term:
    """Two patterns, for lower-case words without accents that are separated by single spaces."""

    name: str
    label: str | None = None  # None: the same as for the name

    def in_name(self, name: str) -> bool:
        return bool(re.search(self.name, words(name)))

    def in_label(self, label: str | None) -> bool:
        return bool(label and re.search(self.label or self.name, words(label)))


def words(text: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    plain = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", spaced)).casefold()
    return re.sub(r"[\W_]+", " ", plain).strip()


def _alone(pattern: str) -> str:
    """A label that names the thing itself, unlike "distance to the district's capital"."""
    before = r"((the|survey|sample|sampling|code|codigo|id|identifiant|identificador|name|nom|nombre|number|numero"
    before += r"|of|de|del|du|la|le|l) )*"
    return rf"^{before}({pattern})\w*( (code|id|identifier|name|number|no|(of|de) residenc\w+|ea|psu|upm|zd))*$"


_PLACES = (
    r"district|distrito|munic|county|commun[ea]\b|comun[ae]\b|canton|domain|dominio|prov|state\b|region|depart|ward"
    r"|village|parish|parroquia|arrondissement|prefecture|governorate|gouvernorat|wilaya|woreda|upazila|tehsil"
    r"|kreis|gemeinde|nuts|ubigeo"
)
_CLUSTERS = (
    r"psu|cluster|conglom|grappe|upm\b|primary sampling unit|enumeration area|(zone|aire) de denombrement"
    r"|unidad primaria( de muestreo)?|unite primaire( de sondage| d echantillonnage)?|segmento|sector censal"
)
_PERIODS = r"year|yr|period|round|wave|annee|periode|vague|ano|anio|periodo|ronda|ola|onda|rodada"
_INCOMES = r"income|consum|consom|expend|welfare|earning|wage|salar|ingreso|revenu|reddito|rendimento|depense|gasto"

WELFARE = Term(
    rf"{_INCOMES}|despesa|\brenta\b|\brenda\b|\b(y|inc|pce|pcc|mpce|ipcf|ypc\w*|ytot\w*|dtot|dali|dnal|gashog\w*)\b"
    r"|\b(ln|log)?(r?pc|pae|ae|tot|total|hh|n?food|nonfood|nf)?(exp|cons|conso|inc|ing)(pc|pae|ae|tot|total|hh)?\d*\b"
    r"|\bing(pc|tot)ug|^(itf|vd500[78])$"
    r"|\bdep ?(tot\w*|tete|pc|alim\w*)|\b(pc|hh)?(non|n)?food(pc)?\b|^(h[xy]0[129]0|hv271)$",
    rf"{_INCOMES}|despesa|bien etre|bienestar|\brenda\b|wealth",
)
PER_PERSON = Term(
    r"^(ln|log)?r?(pc|pae)|(pc|pae|pcf|pce)\d*\b|\b(pc|ae|aeq|pp)\b|capita|percap|\btete\b|equiv|\beq ?inc"
    r"|^(hx090|ingpcug|vd5008)$",
    r"capita|\bpc\b|(per|par|por) (person|head|tete|habitant|adult)|equival",
)
AGGREGATE = Term(r"welfare|bien etre|bienestar|aggregate|agregat|agregado")
TOTAL = Term(r"tot|\bhh|household|menage|hogar")
OF_HOUSEHOLD = Term(r"^hh|hh\b|household|menage|hog(ar)?\b|^hy0", r"household|menage|hogar|domicil")
COMPONENT = Term(
    r"food|alim|\b(dali|dnal|nf\w*|rent|rental)\b|wage|salar|labou?r|remit|remesa|transfer|pension|educ|health|sante"
    r"|salud|housing|logement|loyer|vivienda|alquiler|durable|transport|cloth|farm|agri|energ|electr|utilit|autocons"
)
WHOLE = Term(r"food (and|plus) non|alimentaire\w* et non|alimentari\w+ y no|\b(includ|incluy|y compris|after|before)")
LOGARITHM = Term(r"^(ln|log)|\b(ln|log)\b", r"\b(ln|log|logarit\w+)\b")
REAL = Term(r"\breal\b|\breel|deflat|deflact|^rpc|^rexp")
CONSUMPTION = Term(r"cons|exp|\bdep|gasto|despesa|pce")
FROM_WELFARE = Term(r"quintil|decil|centil|\bpoor|poverty|pauvre|\bpobre|\bfgt|\bp[012]\b")
LINE = Term(
    r"pov\w* ?(line|thresh)|\b(z ?ref|z ?ali|p ?line|z ?line|[ulf]pl|seuil|linea|linpe|umbral|linha)\w*"
    r"|^(z|pl|lp|li|(\w+ )?line(?! (no|nr|num|id))( \w+)?)$",
    r"^(\w+ ){0,3}(poverty (line|threshold)|(seuil|ligne) de (la )?pauvrete"
    r"|(linea|umbral|linha) de (la )?(extrema )?(pobreza|indigencia))",
)
LOWER_LINE = Term(r"food|alim|extrem|indigen|lower|\b(z ?ali|[lf]pl|li|linpe)\b")
WEIGHT = Term(
    r"weight|wgt|wght|expansion|peso\b|ponder|poids|gewicht|^(w|pw|(hh|pop|ind) ?wt?|wt\w*( \w+)?|fexp?|expr?[rc])$"
    r"|^(factor|fac|fex)( ?\d+| exp\w*| hog\w*| c\w*| pob\w*)?$|^facpob|^fexp? |^pondi"
    r"|^((per|asec|hh|pwg|wg)(wt|tp)|db090|rb050|pb040|h?v005)$",
    r"weight\b|(factor|facteur|coefficient) d\w* (expansion|extrapolation|elevacion)|expansion factor|ponder|\bpoids\b",
)
COUNT = Term(
    r"^(n|nb|len|num|total|pop|population|poblacion|people|persons|personas|households|hogares|menages)$"
    r"|\b(counts?|fre[qc]\w*|cases|casos|conteo|cantidad|contagem|effectifs?|nombre de)\b"
)
OF_PEOPLE = Term(r"pop|pob|\bind|person")
STRATA = Term(r"(?<!admini)strat(?!eg)|^(db050|h?v022)$", _alone("e?strat") + r"|^sampl\w+ strat")
CLUSTER = Term(
    rf"^((id|cod|code|num|hh) ?)?(({_CLUSTERS})\w*|ea|zd|clust|enum ?area|db060|h?v0[02]1)"
    r"( ?(id|code|no|num|number))?$",
    _alone(rf"{_CLUSTERS}|ea\b"),
)
PERIOD = Term(
    rf"^((survey|svy|id|cod) ?)?({_PERIODS})( ?(id|no|of survey|(de |d |de l |de la )?(enquete|encuesta)))?$",
    rf"^((the|survey|reference) )*({_PERIODS})( (of|de|d|da|the|la|l))*( (survey|enquete|encuesta|pesquisa))?$",
)
ID = Term(r"^(id|pid|uid|pernum|orden|rb030|pb030|hvidx)$| id$|^id ", r"^(line|person) number")
HOUSEHOLD = Term(
    r"^((id|num|no|cod) ?)?(hh|household|menage|hogar|hog|men)( ?(id|no|num|number|code))?$"
    r"|^(hid|serial|serialno|folio\w*|directorio|[dh]b030|[rp]x030|h?v002)$",
    r"^(household|hh) (serial )?(number|id\w*)|^(numero|identifiant|identificador) d\w+ (menage|hogar)$",
)
SIZE = Term(
    r"^(hh?|household|fam|family) ?(size|sz|members)$|^(n |num |no )?(size|members|persons|personas|miembros|membres)$"
    r"|^taille( ?(du )?(men|menage|hh))?$|^(tam|tamano) ?(del )?(hog|hogar)$|^(mieperho|numper|nper|npers|tot integ)$"
    r"|^(nb|nbr|nombre|num|n|tot|total) ?(de )?(pers|personnes|personas|membres|miembros|members)$"
    r"|^((n|num|tot|total) )?(miembros|integrantes|personas|membres)( del| du)? (hog|men)\w*$|^(numprec|hx040|hv009)$",
    r"(household|hh|family) size$|^(household|hh) size|^size of (the )?household|^taille (du )?menage|^tamano del hogar"
    r"|^(total |number |nombre |numero |cantidad )+(of |de )?(household |hh )?"
    r"(members|persons|people|personnes|membres|personas|miembros|integrantes)"
    r"( (in|of|du|dans|del|en)( the| le| el)? (household|menage|hogar))?$",
)
AREA = Term(
    rf"^(small ?)?area ?(id|code|name)?$|^((sh?)?dist|dpto|depto|mpio|lga|statefip|db040|h?v024|aglomerado)$"
    r"|^((id|cod|cve) ?)?(muni?|dist|adm(in)? ?[23])( ?(id|p?code))?$|^geo2 "
    rf"|\b(cod|id|sh?)?({_PLACES})",
    _alone(_PLACES),
)
NOT_RESIDENCE = Term(r"birth|born|naiss|nacim|origin|previous|distance|marital|\broof|\bwall")
LARGE_PLACE = Term(r"prov|state|region|depart|dpto|depto")
SMALL_PLACE = Term(r"ward|village|parish|parroquia")
OTHER_PLACE = Term(r"\b(puma|tract|zip|postcode|block|ea)\b", "^$")
