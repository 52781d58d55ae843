"""The forms of action and observation in which a policy is scored on a site: those that it was trained in."""

from typing import Any

from gymnasium import spaces

from baselines.calling.training_env import is_sb3, training_spaces
from ev_bandit_env.engine.actions import ACTION_FORMS as SCENARIO_FORMS
from ev_bandit_env.site.engine.forms import ACTION_FORMS, Forms, action_space, observation_space
from ev_bandit_env.site.model import Site


def forms_of(policy: Any, site: Site) -> Forms:
    """A Stable-Baselines3 model shows them by its spaces. Any other policy may name them as attributes."""
    if callable(getattr(policy, "decide", None)):
        return Forms()
    if is_sb3(policy):
        actions, observations = training_spaces(policy)
        return Forms(_action_form(actions, site), _observation_form(observations, site))
    plain = Forms()
    action_form = getattr(policy, "action_form", plain.action_form)
    if action_form in SCENARIO_FORMS and action_form not in ACTION_FORMS:  # which says nothing about a site
        action_form = plain.action_form
    return Forms(action_form, getattr(policy, "observation_form", plain.observation_form)).checked()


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
