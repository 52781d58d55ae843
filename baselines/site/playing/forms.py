"""The forms of action and observation in which a policy is scored on a site: those that it was trained in."""

from typing import Any

from gymnasium import spaces

from baselines.calling.training_env import is_sb3, training_attribute, training_spaces, training_wrappers
from ev_bandit_env.engine.actions import ACTION_FORMS as SCENARIO_FORMS
from ev_bandit_env.site.engine.forms import ACTION_FORMS, Forms, action_space, observation_space
from ev_bandit_env.site.model import Site
from ev_bandit_env.support.errors import InputError


def forms_of(policy: Any, site: Site) -> Forms:
    """A Stable-Baselines3 model shows them by its spaces. Any other policy may name them as attributes."""
    if callable(getattr(policy, "decide", None)):
        return Forms()
    if is_sb3(policy):
        _check_same_meaning(policy, site)
        actions, observations = training_spaces(policy)
        return Forms(_action_form(actions, site), _observation_form(observations, site))
    plain = Forms()
    action_form = getattr(policy, "action_form", plain.action_form)
    if action_form in SCENARIO_FORMS and action_form not in ACTION_FORMS:  # which says nothing about a site
        action_form = plain.action_form
    return Forms(action_form, getattr(policy, "observation_form", plain.observation_form)).checked()


def _extras(site: Site) -> list[str]:
    """What adds entries to the observation, and may to the action."""
    has = {
        "a battery": site.battery is not None,
        "discharging": site.discharging is not None,
        "carbon": site.carbon is not None,
    }
    return [name for name, holds in has.items() if holds]


def _check_same_meaning(model: Any, site: Site) -> None:
    """Spaces of one shape may mean different things. Only a model that still has its env says where it learned."""
    trained_at = training_attribute(model, "site")
    if not isinstance(trained_at, Site) or training_wrappers(model).wrap is not None:
        return
    if _extras(trained_at) != _extras(site):
        had, has = (" and ".join(_extras(own)) or "no storage or carbon" for own in (trained_at, site))
        raise InputError(f"This model learned at a site with {had}, and this one has {has}. Train it on such a site.")
    if trained_at.sensing == "real" and site.sensing == "ideal":
        raise InputError('This model learned under real sensing, and sets a cap. Give site.replace(sensing="real").')


def _action_form(space: Any, site: Site) -> str:
    """A space that fits no form is refused later, unless wrappers make it fit."""
    for may_cap in (True, False):  # a model that learned under ideal sensing sets no cap
        for form in ACTION_FORMS:
            if action_space(form, site, may_cap) == space:
                return form
    return Forms().action_form


def _observation_form(space: Any, site: Site) -> str:
    if isinstance(space, spaces.Dict):
        return "dict"
    return "compact" if space.shape == observation_space("compact", site).shape else "flat"
