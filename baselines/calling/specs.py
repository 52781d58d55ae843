"""What a user may give as a policy. Every command reads it here, so that it means the same in all of them.

| given | means |
| --- | --- |
| a name | one of our own policies |
| "module:Name" | a factory, imported from that module |
| a class or a function | a factory: it is called with an env, and gives the policy |
| any other object | the policy itself |
"""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from baselines.calling.importing import import_named
from ev_bandit_env.support.errors import InputError, unknown


class Method(NamedTuple):
    """A method through which a policy may act, in the words of our error messages."""

    name: str
    argument: str
    returns: str


PREDICT = Method("predict", "observation", "(action, None)")
DECIDE = Method("decide", "knowledge", "kW")


@dataclass(frozen=True, eq=False)
class PolicySpec:
    """A policy as it was given, with the label of its row in the results."""

    label: str
    given: Any

    @property
    def name(self) -> str | None:
        """The name of one of our own policies. None for a user's."""
        is_name = isinstance(self.given, str) and ":" not in self.given
        return self.given if is_name else None

    @property
    def is_factory(self) -> bool:
        """Whether it must be called with an env to give the policy."""
        given = self.given
        if isinstance(given, str):
            return self.name is None
        if inspect.isfunction(given) or isinstance(given, partial):
            # One with a `predict` of its own is the policy, unless a decorator has copied that from a class.
            return not hasattr(given, "predict") or isinstance(inspect.unwrap(given), type)
        return isinstance(given, type)

    @property
    def factory_name(self) -> str:
        """What messages call the factory."""
        if isinstance(self.given, str):
            return self.given
        return getattr(self.given, "__name__", self.label)

    def factory(self) -> Callable[..., Any]:
        """The class or function, not yet called. For module:Name, this imports the module."""
        return import_named(self.given) if isinstance(self.given, str) else self.given


@dataclass(frozen=True)
class Resolver:
    """Turns what a user gives into checked specs. Commands differ only in these fields.

    Attributes:
        names: The names of our own policies.
        methods: A user's policy needs one of these.
        noun: What the error for an unknown name calls a policy.
        keywords: What the command passes to a factory that names it, beside the env.
    """

    names: Collection[str]
    methods: tuple[Method, ...]
    noun: str = "policy"
    keywords: tuple[str, ...] = ()

    def resolve(self, policies: Any) -> dict[str, PolicySpec]:
        """The spec of each label, from anything that `labelled` takes. No factory is called yet."""
        specs = {label: PolicySpec(label, given) for label, given in labelled(policies).items()}
        for spec in specs.values():
            if spec.name is not None:
                self.check_name(spec.name)
            elif spec.is_factory:
                self._check_factory(spec)
            else:
                check_policy(spec.label, spec.given, self.methods)
        return specs

    def check_name(self, name: object) -> None:
        if not isinstance(name, str) or name not in self.names:
            raise unknown(self.noun, name, self.names)

    def build(self, spec: PolicySpec, env: gymnasium.Env) -> Any:
        """Call a factory, and check that it gives a policy."""
        policy = spec.factory()(env)
        if not any(_has_method(policy, method) for method in self.methods):
            names = " or ".join(method.name for method in self.methods)
            usage = ", or ".join(
                f"whose {method.name}({method.argument}) returns {method.returns}" for method in self.methods
            )
            raise InputError(
                f"{spec.factory_name}(env) gave {policy!r:.60}, which has no method {names}. It must give an object "
                f"{usage}."
            )
        return policy

    def _check_factory(self, spec: PolicySpec) -> None:
        factory = spec.factory()
        try:
            signature = inspect.signature(factory, follow_wrapped=False)  # a decorator may supply arguments
            keywords = {keyword: None for keyword in self.keywords if keyword in signature.parameters}
            signature.bind("env", **keywords)
        except TypeError as error:
            without_module = spec.factory_name.rpartition(":")[-1]
            raise InputError(
                f"{spec.factory_name} must be a class or a function that can be called as {without_module}(env), and "
                f"gives the policy: {error}. A class needs __init__(self, env), even if it makes no use of the env."
            ) from None
        except ValueError:  # compiled code may have no signature
            pass


def labelled(policies: Any) -> dict[str, Any]:
    """One name, several names, or a mapping from labels to anything, as a dict by label."""
    if isinstance(policies, Mapping):
        return {str(label): given for label, given in policies.items()}
    is_several = np.iterable(policies) and not isinstance(policies, str)
    names = list(policies) if is_several else [policies]
    if not all(isinstance(name, str) for name in names):
        raise InputError('Give each policy object a label, in a dict: {"mine": policy, "llf": "llf"}.')
    return {name: name for name in names}


def check_policy(label: str, policy: Any, methods: tuple[Method, ...]) -> None:
    """Refuse an object that has none of `methods`."""
    if not any(_has_method(policy, method) for method in methods):
        usage = ", or ".join(f"{method.name}({method.argument}) that returns {method.returns}" for method in methods)
        raise InputError(f"The policy {label!r} needs a method {usage}. It is {policy!r:.80}.")


def _has_method(policy: Any, method: Method) -> bool:
    if isinstance(policy, type) and inspect.isfunction(inspect.getattr_static(policy, method.name, None)):
        return False  # only the class's instances have it
    return callable(getattr(policy, method.name, None))
