"""scikit-learn's transformer interface, for an estimator that has several spaces to transform into."""

from abc import abstractmethod
from typing import Any

import numpy as np
from sklearn.base import TransformerMixin

from mixcore.utils.arrays import Floats


def axis_names(size: int) -> np.ndarray:
    return np.array([f"axis {axis + 1}" for axis in range(size)], dtype=object)


class _Placed(TransformerMixin):
    """Passes given coordinates through scikit-learn's `set_output`, to get the container that was asked for."""

    def __init__(self, coordinates: Floats) -> None:
        self._coordinates = coordinates

    def transform(self, X: Any) -> Floats:
        return self._coordinates

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        return axis_names(self._coordinates.shape[1])


class LayerTransformer(TransformerMixin, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """scikit-learn's own wrapping for `set_output` would give every layer the columns of the default one."""

    @abstractmethod
    def _placed(self, X: Any, layer: int | str | None) -> Floats: ...

    def transform(self, X: Any, layer: int | str | None = None) -> Any:
        """Each row's expected place (rows, dimensions) in a latent variable: a name from `layers_`, or its number.

        The default is layer 1. A DGMM's classes do not show there, so it gives as many axes of "columns".
        """
        settings = getattr(self, "_sklearn_output_config", {})
        return _Placed(self._placed(X, layer)).set_output(**settings).transform(X)
