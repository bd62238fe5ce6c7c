"""Have Numba compile the kernels before a fit needs them. The app's launcher runs this module."""

from mixcore.models.copula.estimator import CopulaMixture


def compile_kernels() -> None:
    table = [[row + 0.5, row % 3, row % 4] for row in range(12)]
    CopulaMixture(1, burn_in=0, n_draws=4, margins=None, kinds=["continuous", "ordinal", "count"])._fit(table)


if __name__ == "__main__":
    compile_kernels()
