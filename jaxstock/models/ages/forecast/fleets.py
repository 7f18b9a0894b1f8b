"""The fleets of a forecast: those that the model fitted, and any that share out the catch."""

from collections.abc import Callable
from itertools import zip_longest
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxstock import dynamics
from jaxstock._base.pytree import AnyArray, Pytree
from jaxstock.dynamics.roots import fixed_point
from jaxstock.models.ages.forecast.equilibrium import Biology, FleetBiology, shares_at_age

ByFleet = Float[Array, "fleet age"]
PartialF = Float[Array, "year fitted 2 age"]


class FittedFleets(Pytree):
    """What a forecast assumes of the fleets whose F the model estimates."""

    weight: Float[AnyArray, "year fitted 2 age"]
    """The weight of a fish in each forecast year's landings and discards."""
    directed: Bool[AnyArray, " fitted"]
    counted: Bool[AnyArray, "fitted 2"]
    """Whether each fleet's landings, and its discards, go on."""
    discarding: tuple[bool, ...]
    """Which fleets have ever discarded."""
    has_undirected: bool
    peak_of_landings: bool
    """Whether the selectivity of the landings peaks at 1, and not that of the whole catch."""

    def directed_f(self, partial_f: PartialF) -> Float[Array, "year fitted age"]:
        """Return each directed fleet's F, and zero for the others."""
        return partial_f.sum(axis=2) * self.directed[:, None]

    def biology(
        self, partial_f: PartialF, selectivity_years: AnyArray, status_quo_years: AnyArray
    ) -> FleetBiology:
        """Return the fleets as they were in the chosen years.

        Each year's F is divided by its highest directed F at age, as it is for the selectivity.
        """
        partial_f = partial_f * self.counted[:, :, None]
        peaks = self.directed_f(partial_f).sum(axis=1).max(axis=1)
        pattern = jnp.tensordot(selectivity_years / jnp.where(peaks > 0, peaks, 1.0), partial_f, 1)
        whole = pattern.sum(axis=1)
        discarded = _ratio(pattern[:, 1], whole, 0.0)
        landed = self.weight[:, :, 0] * (1 - discarded)
        weight = landed + self.weight[:, :, 1] * discarded
        status_quo = jnp.tensordot(status_quo_years, partial_f.sum(axis=2), 1)
        directed = self.directed[:, None] * jnp.ones_like(weight)
        return FleetBiology(
            selectivity=whole * directed,
            catch_weight=weight,
            landed_share=_ratio(landed, weight, 1.0) if any(self.discarding) else None,
            undirected_f=status_quo * (1 - directed) if self.has_undirected else None,
            discarded=jnp.broadcast_to(discarded, weight.shape),
        )


class Fleets(Pytree):
    """The fleets that the model fitted, followed by any that only the forecast names.

    F at age is the sum of each fleet's effort times its selectivity. By default the efforts keep
    their fitted ratios. If the fleets have shares of the catch, the efforts that give those depend
    on the stock, so the fishery's selectivity changes from year to year.
    """

    names: tuple[str, ...]
    selectivity: Float[AnyArray, "fleet age"]
    """It is NaN where the fit gives it."""
    shares: Float[AnyArray, " fleet"] | None
    """Each fleet's share of the directed catch in weight."""
    fitted: FittedFleets | None

    def added_to(self, biology: Biology, fitted: FleetBiology | None) -> Biology:
        """Return the biology of every year, with these fleets.

        A fleet that was not fitted has the weights and the landed share of the whole fishery.
        """
        whole = biology
        if fitted is not None:
            if (given := biology.landed_share) is not None:
                landed = jnp.broadcast_to(given[:, None], fitted.catch_weight.shape)
                fitted = fitted._replace(landed_share=landed)
            whole = biology._replace(fleets=fitted).fished_by(fitted.selectivity)

        def rows(name: str, others: AnyArray | None) -> AnyArray:
            if others is None:
                return None
            shape = (len(whole.weight), *self.selectivity.shape)
            values = jnp.broadcast_to(others, whole.weight.shape)[:, None] * jnp.ones(shape)
            own = None if fitted is None else getattr(fitted, name)
            return values if own is None else values.at[:, : own.shape[1]].set(own)

        has_undirected = fitted is not None and fitted.undirected_f is not None
        given = self.selectivity
        fleets = FleetBiology(
            selectivity=jnp.where(jnp.isnan(given), rows("selectivity", 0.0), given),
            catch_weight=rows("catch_weight", whole.catch_weight),
            landed_share=rows("landed_share", whole.landed_share),
            undirected_f=rows("undirected_f", 0.0 if has_undirected else None),
            discarded=rows("discarded", 0.0),
        )
        return biology._replace(fleets=fleets)

    def split(self, f: Array, by_fitted: Array | None, fleets: FleetBiology) -> ByFleet:
        """Share a directed F at age among the fleets, as in the fit or else by selectivity."""
        if by_fitted is None:
            return f * shares_at_age(fleets.selectivity)
        n_others = len(self.names) - len(by_fitted)
        return f * shares_at_age(jnp.pad(by_fitted, ((0, n_others), (0, 0))))

    def efforts(self, selectivity: ByFleet, fishable: ByFleet, pattern: AnyArray = 1.0) -> Array:
        """Return the efforts that give the shares, scaled so that the whole selectivity peaks at 1.

        Args:
            fishable: The catch in weight for each unit of F.
            pattern: Noise on the selectivity at each age.
        """
        assert self.shares is not None
        each = jnp.sum(selectivity * pattern * fishable, axis=1)
        efforts = self.shares / jnp.maximum(each, 1e-100)
        return efforts / jnp.max(efforts @ selectivity)

    def balanced(
        self,
        selectivity: ByFleet,
        fishable_at: Callable[[Array], ByFleet],
        f_with: Callable[[ByFleet], Array],
        pattern: Array,
    ) -> ByFleet:
        """Return each fleet's part of the selectivity, at which all take their shares.

        The efforts depend on F, and F on them, so this is a fixed point.

        Args:
            fishable_at: The catch in weight for each unit of F, as a function of F at age.
            f_with: The F at age that the year's rule takes, as a function of the fleets' parts.
            pattern: Noise on the selectivity at each age.
        """
        each = selectivity * pattern

        def efforts_at(f: Array) -> Array:
            return self.efforts(selectivity, fishable_at(f), pattern)

        def again(efforts: Array) -> Array:
            return efforts_at(f_with(efforts[:, None] * each))

        return fixed_point(again, efforts_at(0 * each[0]))[0][:, None] * each


class FleetCatches(NamedTuple):
    """What each fleet takes in one year."""

    partial_f: Float[Array, "fleet 2 age"]
    """The F of its landings, and of its discards."""
    parts: dict[str, Array]
    """The columns that the fleets add to a forecast's table, in weight."""

    @classmethod
    def of(
        cls, fleets: Fleets, biology: FleetBiology, directed_f: ByFleet, per_f: Array
    ) -> "FleetCatches":
        """Weigh the catches, given the catch in numbers at age for each unit of F."""
        f = directed_f
        parts = {}
        if biology.undirected_f is not None:
            f = f + biology.undirected_f
            parts["bycatch"] = jnp.sum(biology.undirected_f * biology.catch_weight @ per_f)
        if len(fleets.names) > 1 or fleets.shares is not None:
            caught = f * biology.catch_weight * per_f
            discarding = fleets.fitted.discarding if fleets.fitted else ()
            for row, (name, discards) in enumerate(zip_longest(fleets.names, discarding)):
                parts[f"catch_{name}"] = caught[row].sum()
                if discards and (landed := biology.landed_share) is not None:
                    parts[f"landings_{name}"] = caught[row] @ landed[row]
                    parts[f"discards_{name}"] = caught[row] @ (1 - landed[row])
        return cls(jnp.stack([f * (1 - biology.discarded), f * biology.discarded], axis=1), parts)


def catch_per_f(numbers: Array, f: Array, m: Array, season: dynamics.Season) -> Array:
    """Return the catch in numbers at each age, over its F."""
    f = jnp.maximum(f, 1e-12)
    return dynamics.catch_numbers(numbers, f, m, season) / f


def _ratio(part: Array, whole: Array, otherwise: float) -> Array:
    return jnp.where(whole > 0, part / jnp.where(whole > 0, whole, 1.0), otherwise)
