"""scikit-learn's transformer interface, for an estimator that has several spaces to transform into."""

from abc import abstractmethod
from typing import Any

from sklearn.base import TransformerMixin
from sklearn.preprocessing import FunctionTransformer

from mixcore.models.mdgmm.architecture import axis_names
from mixcore.utils.arrays import Floats


class LayerTransformer(TransformerMixin, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """scikit-learn's own wrapping for `set_output` would give every layer the columns of the default one."""

    @abstractmethod
    def _placed(self, X: Any, layer: int | str | None) -> Floats: ...

    def transform(self, X: Any, layer: int | str | None = None) -> Any:
        """Each row's posterior mean E[z | x] in a latent variable.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_columns)
        layer : str or int, optional
            A name from `layers_`, or a layer's number. The default is layer 1. A DGMM's classes do not show there, so
            its default is as many axes of "columns".

        Returns
        -------
        ndarray of shape (n_rows, dimensions)
            Or the container that `set_output` asked for.
        """
        points = self._placed(X, layer)
        wrapper = FunctionTransformer(lambda _: points, feature_names_out=lambda *_: axis_names(points.shape[1]))
        if settings := getattr(self, "_sklearn_output_config", None):
            wrapper.set_output(**settings)
        return wrapper.transform(X)
