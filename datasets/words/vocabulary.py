"""What ecologists call things: the words by which headers and cells are recognised.

Everything here is keyed by our own column names, so a fit that asks for a column named
``mated`` or ``frequency`` gets this knowledge without a line of its own. Words are in lower case
and run together, as `headers.key` writes them.
"""

from typing import NamedTuple


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Words that say only that a column counts something.
COUNTING = _words(
    "n no nr num number numbers of count counts total tot individuals ind indiv animals tested"
)
PERCENT = _words("percent percentage pct")
SHARE = PERCENT | _words("proportion prop fraction share")
SAMPLE_SIZE = _words("n total trials replicates samplesize tested number attempts dissected")

YEAR = _words("year years yr jahr año ano année annee anno jaar")
CALENDAR = YEAR | _words("date season winter datum fecha")
SURVEY = _words("survey census count sample sampling observation obs visit breeding event of")

# Headers of a column that tells populations apart.
POPULATION = _words(
    "site population pop subpopulation colony island location locality area region plot pond "
    "lake river stream reserve park herd flock pack stock patch transect station species taxon "
    "replicate rep culture jar vial tank cage flask lek roost rookery beach bay creek marsh fen "
    "wood forest meadow hill valley cave reef estuary district county province state country "
    "place subregion sector route quadrat"
)
# Of those, the ones that may instead number repeated counts of one population.
REPEATS = _words("replicate rep transect")
SPECIES = _words("species sp spp taxon taxa scientific latin common binomial vernacular")
# Headers of a column whose groups add up to one population, and the names of such groups.
PART_HEADERS = _words("sex gender stage age class ageclass lifestage cohort morph")
PARTS = _words(
    "m f male female bull cow buck doe stag hind cock hen ram ewe adult ad subadult sub juvenile "
    "juv young immature imm yearling calf calves cub pup chick fawn lamb kid seedling sapling "
    "flowering vegetative breeder nonbreeder non breeding"
)
REST = _words("unknown unsexed unclassified unk u other all both sum")
# Headers of a column whose groups each count the same population again.
VISITS = _words(
    "visit v survey round pass occasion observer obs counter surveyor recorder repeat session "
    "attempt replicate rep"
)
# Names of counts that may be of the same animals, at another hour or season or in another way.
OCCASIONS = _words(
    "jan january feb february mar march apr april may jun june jul july aug august sep sept "
    "september oct october nov november dec december spring summer autumn fall winter wet dry "
    "early mid late am pm morning afternoon evening dawn dusk night aerial ground boat drone photo"
)
IDENTIFYING = _words("id name code no tag ring band")
# Words that show a column to hold some measure, or one part of a population, and not a site.
MEASURE = (
    COUNTING
    | SHARE
    | _words(
        "pop population abundance size density index estimate est mean median se sd cv var "
        "variance error lower upper lcl ucl ci min max low high effort hours minutes days visits "
        "observers area rain rainfall precipitation snow temp temperature wind depth month day "
        "week time id male males female females adult adults juvenile juveniles young immature "
        "subadults yearlings calves cubs pups chicks fledglings eggs larvae pupae pairs nests "
        "packs births deaths recruits spawners released releases removed removals harvest catch"
    )
)


class Outcome(NamedTuple):
    """A column that counts one of two outcomes.

    Attributes
    ----------
    total
        Our name for the column that counts both; empty where each row is one individual.
    yes, no
        Words for this outcome and for the other, as cells or as headers.
    """

    total: str
    yes: frozenset[str]
    no: frozenset[str]


_ESTABLISHED = _words(
    "established success successes successful succeeded persisted persisting extant survived "
    "surviving"
)
_EXTINCT = _words(
    "extinct extinctions extirpated failed fail failure failures unsuccessful diedout "
    "notestablished unestablished"
)
OUTCOMES = {
    "mated": Outcome(
        "females",
        _words("mated inseminated fertilised fertilized pollinated paired"),
        _words(
            "unmated notmated nonmated virgin virgins uninseminated notinseminated unfertilised "
            "unfertilized unpollinated unpaired"
        ),
    ),
    "established": Outcome("populations", _ESTABLISHED, _EXTINCT),
    "extinct": Outcome("populations", _EXTINCT, _ESTABLISHED),
    "died": Outcome(
        "",
        _words("died dead death killed"),
        _words("alive live living survived censored withdrawn"),
    ),
}
# Headers over a column of those words.
FATE = _words("status outcome fate result state event")
# "Virgins" may be the females put in, as well as those left unmated.
EITHER_TOTAL_OR_OTHER = _words("virgin virgins")

HOW_MANY = _words("freq frequency qty quantity plants seedlings birds fish")
# For each column whose values can be tallied, the headers of the tally.
TALLIES = {
    "size": _words("broods clutches litters nests families females mothers cases"),
    "abundance": _words("species spp taxa"),
}
CENSORED = _words(
    "censored censor censoring cens losttofollowup emigrated emigrants escaped escapes missing "
    "disappeared removed dropouts"
)
# Our columns in which a code for a missing value could pass for a measurement.
MEASURED = _words("count size births offspring young exit released removed se density founders")
# Words for the effort behind a count, and others that are only sometimes that.
EFFORT = _words(
    "effort trapnights trapdays traps nights nets hooks hauls tows hours hrs km kilometres "
    "kilometers miles searched surveyed covered coverage sampled checked transects routes surveys "
    "duration minutes mins walked driven search soak cameras quadrats dives sweeps"
)
PERHAPS_EFFORT = _words(
    "observers volunteers people days visits visited area ha plots points sites stations length "
    "distance metres meters time counted"
)
# Words for the weather, place or hour of a count, or for the animals: no effort or error of it.
SETTING = _words(
    "wind speed visibility sun sunshine daylight frost snow ice cloud rain rainfall temp "
    "temperature tide water easting northing utm elevation altitude from to start end blood dna "
    "since wing body tarsus bill incubation gestation"
)
# The unit in which a row is given, by its spelling without a final s.
UNITS = {unit: unit for unit in _words("hundred thousand million kg year month week day hour")}
UNITS |= dict.fromkeys(_words("individual ind indiv bird animal"), "individual")
UNITS |= dict.fromkeys(_words("pair bp pr nest aon aob aos aot territory territorie"), "pair")
# Words for a column that goes with the counts because it measures the same population.
OF_THE_POPULATION = _words(
    "total pop population abundance size density index estimate est mean median fitted predicted "
    "smoothed trend model raw minimum min max se sd error lower upper lcl ucl ci low high male "
    "males female females adult adults juvenile juveniles young immature subadults yearlings "
    "calves cubs pups chicks fledglings eggs larvae pairs pair breeding breeders nests burrows "
    "packs groups territories births deaths recruits recruitment reproduction spawners released "
    "removed harvest catch biomass marked seen log ln next previous ringed banded tagged "
    "collared occupied"
)
# An error of the count: outright, as a share of it, on a log scale, or as its two limits.
VARIANCE = _words("var variance")
ERROR = _words("se sem stderr stderror standarderror")
RELATIVE_ERROR = _words("cv rse coefficientvariation relativese relativeerror")
LOG = _words("log ln log10 logscale")
LOWER, UPPER = _words("lower lcl lci lwr lo low ll"), _words("upper ucl uci upr hi high ul")
# The length of each unit of time, in years.
TIME_UNITS = {
    "years": (1.0, YEAR | _words("yrs")),
    "months": (1 / 12, _words("month months mo")),
    "weeks": (7 / 365.25, _words("week weeks wk wks")),
    "days": (1 / 365.25, _words("day days d")),
    "hours": (1 / 8766, _words("hour hours h hr hrs")),
}
# Words for what is measured of an individual, which no tally would be called.
OF_AN_INDIVIDUAL = IDENTIFYING | _words(
    "weight mass length size age wing tarsus temp temperature year day month week time block cage "
    "replicate rep trial site score eggs"
)
# Columns of a census that change the answer if they are passed over: what they hold, and headers.
CENSUS_EXTRAS = {
    "se": (
        "standard errors",
        ERROR
        | RELATIVE_ERROR
        | _words("sd stdev stddev standarddeviation plusminus moe marginerror"),
    ),
    "released": (
        "animals released",
        _words(
            "released release releases translocated translocations stocked introduced "
            "reintroduced added supplemented supplementation translocatedin"
        ),
    ),
    "removed": (
        "animals removed",
        _words(
            "removed removal removals harvest harvested cull culled hunted offtake shot poached "
            "translocatedout"
        ),
    ),
}
# Without one of these, each row would be misread, so a near miss of its name is refused. A near
# miss of any other optional column gets a warning.
ESSENTIAL = _words(
    "females exposure populations extinct established frequency series lost withdrawn entry "
    "age start end weights k_published parents"
)
# Other headers that are near misses of those.
ALSO_CALLED = {
    "exposure": _words("hours hrs minutes days nights duration trialduration hoursexposed"),
    "parents": _words("females mothers adults pairs"),
}
