"""The numbers that tune the planner. None is a limit: changing one changes how fast a good plan is found.

*Work* is counted in nominal seconds, and never timed, so that a count of evaluations and a seed give the same plan on
any machine. A *slot cost* is the cost of running a pump for one slot at the day's mean price. A value that is a pair
is a least and a greatest. `benchmarks.planning` measures the effect of a change.
"""

from typing import NamedTuple

# The meta-model: how much to tabulate
PERIOD_WORK = (0.04, 0.28)  # for one period's snapshots: the first where that buys enough of them, and up to the second
SNAPSHOTS = (240, 2500)  # for one period: what is enough, and what is never passed
GRID_WORK = 0.13  # for one period of a gridded model
KNOTS = (25, 13, 9, 7, 5, 4)  # the numbers of tabulated speeds to try, the finest first
LEFT_OUT = 0.02  # finer speeds are not worth leaving out more of the interactions than this
NEGLIGIBLE = 0.02  # an input that moves a reading by less than this share of what another does is far from it
SENSITIVITY_WORK = 0.15  # which buys between these numbers of states to measure at:
SENSITIVITY_STATES = (3, 8)
CONTROLLED_WEIGHT = 4.0  # on the interactions of a link that levels control
PAIRS_PER_INPUT = (2, 8)  # that are tried together
DEAR_SENSITIVITY = 2.0  # where one state takes more work, there are only two, and the fewest pairs
NONLINEAR = 0.1  # above this nonlinearity, as when tanks float on each other, levels are tabulated on a grid
STIFFEST = 0.5  # a tank's slope on its own level may undo this share of a change in one step; more would ring
FIRST_TABLES_WORK = 2.5  # once this is spent, the other periods borrow tables until they get their own
FIRST_TABLES_SHARE = 0.04  # the same, as a share of a time limit
LENDER_LEVELS = 2.0  # in choosing a lender, levels that differ by their whole range count as so many days apart
REFIT_SHARE = 0.3  # of all work, for fitting periods again around a better plan
REFIT_ADVANCE, LAST_REFIT = 0.12, 0.8  # shares of the budget: whose refits are made in advance, and after which none is
LOOSE = 0.05  # that share is spent if levels have lately been out by this share of a range, and less if by less
EXACT = 1e-4  # an error in a step below this share of a tank's range is not worth a refit
MOVED = 0.04  # a fit is stale once a level has moved by this share of its range, or a demand factor by half of it

# Zones
ZONE_STATIONS = 8  # a zone has at most this many stations, and a network with no more is one zone
KINSHIP = 0.1  # two stations may share a zone if the cosine between their effects is at least this,
CLOSE_KINSHIP = 0.35  # and must from this on
REACH = 0.04  # a station reaches the tanks that get this share of the greatest volume that it moves,
REACH_HOURS = 4.0  # at once or after so many hours
SAFE_MARGIN_M = 2.0  # a gauge is left out of the zones if, at the worst, it keeps this and half its usual margin

# Breeding. The rates that plans share with the studies are those of `search.genetic.GeneticSettings`.
EFFORT_PER_SLOT = 15  # evaluations for a child, for each link and slot of its zone
CHILD_WORK = (1e-3, 0.5)  # below the first, handling a child takes longer than improving it
LEAST_CHILDREN = 120  # for each zone in a budget: a small one makes them cheaper, not fewer
POPULATION = 16  # members for each zone
RESTART = 12  # generations without a new best, after which a population is founded anew
ELITE = 3  # schedules beside the best that are handed to the next plan
CHILD_HEAT = (0.02, 0.5)  # the first temperature of its annealing, in slot costs
NEW_REGIME = 0.3  # the share of children that is led into another regime of the model's own level controls
COOLING = 0.02  # the last temperature of any annealing, as a share of the first
AIM = 0.3  # the share of moves that is aimed, while a limit is broken
WEAR = 0.01  # the price of a start, in slot costs: just enough that none is made for nothing
BY_STATIONS, BY_HOURS_TOO = 0.6, 0.3  # the share of crossovers that takes some stations, and of those, only some hours
CROSSED_HOURS = (0.1, 0.6)  # the share of the day that a crossover by hours takes

# Penalties. A first penalty is a multiple of what it would cost to mend the breach; a ceiling is a multiple of that.
# The order of the limits is the order of the ceilings, with the price of an extra start between volumes and supply.
END_PENALTY, BAND_PENALTY_PER_HOUR, GAUGE_PENALTY = 3.0, 6.0, 20.0
TRIGGER_PENALTY = 8.0  # times its band's, for a tank whose level is to switch a link at a given time
ABOVE_WORTH = 1.5  # a band's penalty is at least so many times the worth of the water left at the end
FAULT_PENALTY = 2.0  # in the dearest pump's slot costs
END_CEILING, VOLUME_CEILING, SUPPLY_CEILING, CAP_CEILING = 60.0, 600.0, 2e5, 2e7
START_PRICE = 3000.0  # in the dearest pump's slot costs
FIRM_TOP = 1e5  # where limits conflict, a level above a tank's band counts as so many times one below it,
HELD_TOP = 0.01  # and as so many if a hold feeds the tank
TOP_CLEARANCE = 0.005  # of a range: filling stops so far below `max`, and a level so far above it is no near miss
FILLING_WORTH = 0.05  # in kWh: while supply is at risk, what a cubic metre is worth for each hour that it is stored
URGENCY, URGENT_HOURS = 10.0, 4.0  # at first it is worth so many times more, which fades with this time constant
DRAWDOWNS = (0.15, 0.4, 0.7, 1.0)  # of a band: in the obvious plan, a tank falls by the least that its starts allow
FILLING_CLEARANCES = (0.005, 0.005, 0.02, 0.06)  # of a range: how far inside the bands each attempt at that plan stays
LAST_FILLING = 0.5  # of a time limit: after it, that plan is not attempted again
END_MISS_PRICE = 2.0  # between plans that miss an end level, a tank's whole range counts as so many times the cost

# Rounds
BREEDING_PER_CHECK = (1, 20)  # the work of a round's breeding, in checks for each thread; it grows from round to round
LONGEST_ROUND, LAST_ROUND = 0.12, 0.9  # shares of the budget: for one round's breeding, and after which there is none
CHECKS_TO_LAND = 1.5  # breeding leaves the time for so many more checks, to repair what it finds
ATTEMPTS = 6  # in one repair; each ends in a check
MENDS = 8  # in each attempt; a shortfall may have to be passed upstream from tank to tank
MENDS_BEFORE_FIRM = 4  # the later ones use `FIRM_TOP`, under which a new shape of day is hard to find
MENDING_EFFORT = 0.2  # of a child's
RAISE = 2.5  # the factor on the penalty of a limit that a mend leaves broken
# In many zones, or where a budget holds fewer checks than this, the search stays back from the tanks' limits by its
# recent errors, within these shares of their ranges.
SCARCE_CHECKS, BACK_OFF = 80, (0.0007, 0.006)
BACK_OFF_IN_HAND = 0.15  # in one zone, this share of that is enough once an acceptable schedule is in hand
OFF_THE_BOTTOM = 0.045  # and up to this share from a tank's bottom, since a run in which a tank empties teaches little
SWEEPS = 2  # of a climb through all zones; the penalties on what it breaks double after each
MENDING_HEAT = 0.1  # in slot costs, as every heat is
MENDING_STIFFNESS = (0.005, 0.1)  # in the first attempt, and in later ones, which double it
CLIMBING_PER_CHECK = 1.2  # the work, in checks, of the climbs whose best is checked,
LONGEST_CLIMB = 0.07  # but no more than this share of the budget;
CLIMBS = (1, 12)  # and their number
CLIMBING_HEAT = (0.05, 0.4)
CLIMBING_STIFFNESS = (1e-4, 0.06)  # the price of each slot that differs from the lead, in slot costs
FIRST_STIFFNESS = 5e-4
STIFFNESS_STEP = 1.55  # it falls by this factor after a climb that EPANET confirms, and rises after any other
STIFFNESS_SPREAD = (0.3, 5.0)  # the threads climb with these multiples of it
FIRST_EXTRA_START = 0.5  # a cold search spends this share of its budget before it tries a start beyond the limit
EFFORT_FOR_STARTS = 5  # a climb that may add a start has to find a new shape of day, and gets this many times as long
HEAT_FOR_STARTS = 3e4  # of its first sweep: at the penalties' ceilings, any usual heat would only go downhill
SLOWEST_CHECK = 4.0  # times the work of the best schedule's; a longer check is dropped
HARMFUL_STRAY = 5.0  # slot costs of the dearest pump; a regime that was not predicted, but costs less, is accepted
AS_FORETOLD_M = 0.02  # with no more error than this, a correction would not help to mend a schedule
CHEAP_CHECK = 2.0  # times a child's work: below this, near misses on loose tables are checked as they are
LAST_LEAD = 0.6  # of the budget; from then on, repairing what breaks a limit comes before breeding and climbing
PATIENCE = 3  # rounds for which a cheaper schedule that still breaks a limit may lead the search

# Successive linear programmes
# For each programme, the most that a share of an hour may change. EPANET checks the result of each stage of them.
TRUST_REGIONS = ((0.6, 0.4), (0.3, 0.25), (0.2, 0.15), (0.1,))
FAR_OFF = 0.05  # a warm start gets programmes too if its penalties come to this share of its cost
LAST_DESCENT = 0.4  # of the budget: any later, the last two stages are left out
RELAXATION_SHARE = (0.08, 0.3)  # of the budget, in one zone and in several; a smaller budget does without them
PROGRAMME_PENALTY = 6.0  # times the first penalties, since a programme will gain by any that is too low
REGIMES_TRIED, FEW_SWITCHES = 8, 3  # so many times are tried for a link on level controls that switches no more often
SLIGHT_EFFECT = 0.01  # of a station's largest; leaving such out keeps the programme sparse
MOST_FEEDBACK = 2.0  # in slots: how far a station may depart from the programme to make up for the others' rounding
EDGE_WEIGHT = 30.0  # in rounding, on a gap at the day's end, or where the price changes by all its height
SWITCH_PRICES = (0.5, 2.0, 8.0, 32.0, 128.0, 512.0, 2048.0, 8192.0)  # rounding tries these until the limits are kept

# The outlook, which values the water left at a plan's end
COARSE_WORK, COARSE_STATES = 0.15, (1, 8)  # for measuring its model, which buys between these numbers of states
COARSE_KNOTS = 3  # the speeds that it may choose from
OUTLOOK_SIZE = 2500  # options and tanks times blocks; a larger programme gets longer blocks
OUTLOOK_SHARE, OUTLOOK_SECONDS = 0.25, 2.0  # it is dropped after this share of a time limit, but no sooner than this
DEAR_WATER = 4.0  # times what pumping costs at the dearest hour; no water is worth more
OUTLOOK_BREACH = 1e3  # in cubic metres of that: for each unit by which it breaks a cap, a group's size or a volume
WORTH_DOUBT = 0.15  # of its usual worth: water is worth so much more below the outlook's level, and less above it


class MoveOdds(NamedTuple):
    """How often the annealing makes each kind of move. A move of no other kind shifts one start or stop."""

    restore: float = 0.15  # take back an earlier move, if leaving the anchor has a price
    start_level: float = 0.15  # nudge a start level, if those are searched
    setting: float = 0.6  # change a station's speed or setting, if it has one
    level_setting: float = 0.05  # of those: make it the same for a while
    least_nudge: float = 0.001  # as shares of the range of a setting or a level
    greatest_nudge: float = 0.3
    exchange: float = 0.08  # swap some hours with a kindred pump
    remove_spell: float = 0.12
    add_spell: float = 0.1
    kin_too: float = 0.25  # shift a switch of a kindred pump as well
    inner_edge: float = 0.7  # a shift prefers a switch to the edge of the day
    setting_as_beside: float = 0.4  # slots that are switched take the setting of their neighbour,
    setting_anew: float = 0.4  # or a new one
    # Most moves are made up for elsewhere, so that the tanks stay balanced.
    make_up: float = 0.85
    make_up_kin: float = 0.6  # the same for the kindred pump's move
    make_up_mend: float = 0.4  # and for an aimed move, or for any where there is no tank
    by_same_link: float = 0.5
    at_same_time: float = 0.4  # if it is by another
    by_setting: float = 0.4
    by_new_spell: float = 0.12
    in_two_parts: float = 0.4
    inexactly: float = 0.2  # by a slot more or less
    # Aimed moves
    mend_by_new_spell: float = 0.25
    to_spell_end: float = 0.25  # a move aimed at a pressure runs on to the spell's end, or as often from its beginning


MOVE_ODDS = MoveOdds()
