"""The Gaussian mixture over drivers' latent traits, and the tables that turn those into real values."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from ev_bandit_env.site.generation.drivers import (
    ARRIVAL,
    COMPONENT,
    KNOTS,
    STATED_ENERGY,
    STATED_STAY,
    TABLE,
    TRAITS,
    WEEKDAY,
    WEEKEND,
)
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.threads import one_core

SEED = 0
SESSIONS_PER_COMPONENT = 150  # so that none is narrow enough to give one driver away
MOST_COMPONENTS = 14  # of one group
FEWEST_IN_GROUP = 20  # sessions of one kind of day, with one kind of statement
MOST_FITTED = 10_000  # of a group's sessions; more would only take longer
LEAST_VARIANCE = 0.002  # of a trait within a component: 3 minutes in the arrival, and 4.5% in the others
DECIMALS = 6  # of what is fitted, so that machines agree on it

# A table gives a trait the log's own distribution, blurred so that no value of the log comes back exactly.
BLUR_HOURS = 0.05
BLUR_SHARE = 0.02
BLURRED_POINTS = 40_000
TABLE_SIGMAS = 4  # how far a table reaches beyond the outermost components


class Mixture(NamedTuple):
    components: Array  # COMPONENT
    weights: Array  # [kind of day, component]
    type_shares: Array  # [component, type]


class _Group(NamedTuple):
    day_kind: int
    share: float  # of that kind of day's sessions
    sessions: Array  # those that it is fitted to
    has_trait: Array  # bool [trait]


def without_rare_statements(points: Array) -> Array:
    """`points` [session, trait], with NaN in place of any kind of statement that is too rare to fit."""
    points = points.copy()
    pattern = _patterns(points)
    is_rare = np.bincount(pattern)[pattern] < FEWEST_IN_GROUP
    for trait in (STATED_STAY, STATED_ENERGY):
        points[is_rare, trait] = np.nan
    return points


def fit_mixture(points: Array, looks: Array, types: Array, is_weekend: Array, visit_kind: Array) -> Mixture:
    """`points` [session, trait] are in hours for the arrival, and logarithms otherwise.

    `looks` are fitted with them, so that components part by charger and car, and are then left to `types`.
    """
    components = []
    weights = []
    type_shares = []
    for group in _groups(points, is_weekend, visit_kind):
        traits = np.flatnonzero(group.has_trait)
        data = np.hstack([points[group.sessions][:, traits], looks[group.sessions]])
        means, covariances, belongs = _gaussians(data)
        for mean, covariance, members in zip(means, covariances, belongs.T, strict=True):
            if members.sum() > 0:
                components.append(_component(traits, mean, covariance))
                weight = np.zeros(2)
                weight[group.day_kind] = group.share * members.mean()
                weights.append(weight)
                type_shares.append(np.bincount(types[group.sessions], members, types.max() + 1) / members.sum())
    return Mixture(np.array(components), np.array(weights).T.round(DECIMALS), np.array(type_shares).round(DECIMALS))


def _patterns(points: Array) -> Array:
    """[session]: a number for what it states."""
    return ~np.isnan(points[:, STATED_STAY]) + 2 * ~np.isnan(points[:, STATED_ENERGY])


def _groups(points: Array, is_weekend: Array, visit_kind: Array) -> Iterator[_Group]:
    """By kind of day, kind of visit and what is stated. One that is too small is fitted to more than its own."""
    pattern = _patterns(points)
    for day_kind, is_of_kind in ((WEEKDAY, ~is_weekend), (WEEKEND, is_weekend)):
        if not is_of_kind.any():
            is_of_kind = ~is_of_kind  # no driver will be drawn for it
        kinds = np.unique(np.column_stack([pattern, visit_kind])[is_of_kind], axis=0)
        for own_pattern, charger_class, car_class in kinds:
            states_alike = pattern == own_pattern
            with_any_car = states_alike & (visit_kind[:, 0] == charger_class)
            on_any_day = with_any_car & (visit_kind[:, 1] == car_class)
            own = on_any_day & is_of_kind
            wider = (own, on_any_day, with_any_car, states_alike, np.ones(len(own), bool))
            fitted = next(sessions for sessions in wider if sessions.sum() >= FEWEST_IN_GROUP)
            has_trait = ~np.isnan(points[own.argmax()])
            yield _Group(day_kind, own.sum() / is_of_kind.sum(), np.flatnonzero(fitted), has_trait)


def _gaussians(data: Array) -> tuple[Array, Array, Array]:
    """The components' means and covariances, and the share [session, component] by which each belongs to each."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    count = min(max(round(len(data) / SESSIONS_PER_COMPONENT), 1), MOST_COMPONENTS)
    fitted = np.random.default_rng(SEED).permutation(data)[:MOST_FITTED]
    mixture = GaussianMixture(count, reg_covar=LEAST_VARIANCE, random_state=SEED, init_params="k-means++")
    with one_core(), warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        mixture.fit(fitted)
        return mixture.means_, mixture.covariances_, mixture.predict_proba(data)


def _component(traits: Array, mean: Array, covariance: Array) -> Array:
    """A trait that it does not state is an independent standard normal, which nothing reads."""
    count = len(traits)
    whole = np.eye(TRAITS)
    whole[np.ix_(traits, traits)] = covariance[:count, :count]
    component = np.zeros((), COMPONENT)
    component["mean"][traits] = mean[:count].round(DECIMALS)
    component["spread"] = np.linalg.cholesky(whole).round(DECIMALS)
    component["states_departure"] = STATED_STAY in traits
    component["states_energy"] = STATED_ENERGY in traits
    return component


def fit_tables(points: Array, mixture: Mixture, weekend_share: float) -> Array:
    """TABLE [trait]: each latent value goes to the value of the log with the same share of drivers below it."""
    components = mixture.components
    weights = (1 - weekend_share) * mixture.weights[WEEKDAY] + weekend_share * mixture.weights[WEEKEND]
    stating = {STATED_STAY: components["states_departure"], STATED_ENERGY: components["states_energy"]}
    tables = np.zeros(TRAITS, TABLE)
    for trait, table in enumerate(tables):
        own_weights = weights * stating.get(trait, True)
        if not own_weights.any():
            continue
        means = components["mean"][own_weights > 0, trait]
        sigmas = np.linalg.norm(components["spread"][own_weights > 0, trait], axis=1)
        knots = np.linspace((means - TABLE_SIGMAS * sigmas).min(), (means + TABLE_SIGMAS * sigmas).max(), KNOTS)
        below = np.average(
            scipy.special.ndtr((knots[:, None] - means) / sigmas), axis=1, weights=own_weights[own_weights > 0]
        )
        table["first"] = knots[0]
        table["knots_per_unit"] = 1 / (knots[1] - knots[0])
        table["values"] = np.quantile(_blurred(points[:, trait], trait), below).round(DECIMALS)
    return tables


def _blurred(values: Array, trait: int) -> Array:
    """In real units."""
    values = values[~np.isnan(values)]
    values = np.tile(values, -(-BLURRED_POINTS // len(values)))
    noise = np.random.default_rng(SEED).standard_normal(len(values))
    if trait == ARRIVAL:
        return np.clip(values + BLUR_HOURS * noise, 0, np.nextafter(np.float32(24), 0))
    return np.exp(values + BLUR_SHARE * noise)
