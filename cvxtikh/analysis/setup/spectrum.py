"""A fit in the form that a field's formulas and terms take."""

import numpy as np

from cvxtikh.analysis.setup.resolving import Setup
from cvxtikh.fields.quantities import Spectrum
from cvxtikh.inference.observations import observations_of
from cvxtikh.model import Model
from cvxtikh.results import Array, Selection


def spectrum_of(setup: Setup, fit: Selection) -> Spectrum:
    """That of a fit of one data set."""
    model = setup.model
    used = np.s_[:] if model.weights is None else model.weights > 0
    x = np.arange(model.g.size) if setup.data.x is None else setup.data.x
    fitted = observations_of(model).expected(fit).ravel()
    values = {**setup.forward.options, **fit.parameters, "origin": setup.description.data.origin or 0.0}
    data = (x[used], model.g.ravel()[used], fitted[used])
    return with_u(Spectrum(*data, setup.forward.axis.points, fit.u, values), model, fit.u)


def with_u(spectrum: Spectrum, model: Model, u: Array) -> Spectrum:
    """The spectrum with the amounts and the free terms of another flat u."""
    terms = model.split(u)
    amounts = terms.pop("u") * model.parts["u"].cells
    values = {name: value.item() for name, value in terms.items()}
    return spectrum._replace(amounts=amounts, values={**spectrum.values, **values})
