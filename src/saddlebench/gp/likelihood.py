"""The marginal likelihood of the squared-exponential kernel, with its analytic gradient."""

import numpy as np
from scipy.linalg.blas import dsyr, dtrmm
from scipy.linalg.lapack import dpotri

from saddlebench.arrays import Floats
from saddlebench.gp.kernel import Gram, Kernel, blocks_of, squared_exponential
from saddlebench.gp.observations import Observations
from saddlebench.gp.posterior import factorise, solve


class Likelihood:
    """½ yᵀK⁻¹y + ½ ln det K, infinite if K is not positive. The gradient is computed on demand."""

    def __init__(
        self,
        data: Observations,
        variance: float,
        scales: Floats,
        offset: float,
        noise: Floats | float,
    ) -> None:
        self._gram = Gram(Kernel(squared_exponential, variance, scales), data)
        self._signal = self._gram.covariance()
        covariance = self._signal.copy(order="F")
        width = data.targets.shape[1]
        covariance[::width, ::width] += offset * np.tri(len(data))
        self._factor = factorise(covariance, noise)
        self.value = np.inf
        if self._factor is not None:
            targets = data.targets.ravel()
            self._solution = solve(self._factor, targets)
            self.value = 0.5 * targets @ self._solution + np.log(self._factor.diagonal()).sum()

    def gradient(self) -> tuple[float, Floats]:
        """Return the derivatives by ln variance and by each ln scale². Uses up the factor.

        Both are ½ tr(W ∂K) with W = K⁻¹ − ααᵀ, contracted without ever building ∂K.
        """
        if self._factor is None:
            raise np.linalg.LinAlgError("the likelihood has no factor to differentiate")
        gram, points = self._gram, len(self._gram.z)
        weights = dpotri(self._factor, lower=1, overwrite_c=1)[0]
        self._factor = None
        weights = dsyr(-1.0, self._solution, a=weights, lower=1, overwrite_a=1)
        weights[np.diag_indices_from(weights)] *= 0.5  # so one triangle sums to half the trace

        # A block is k (A A′ᵀ + a a′ᵀ), where a is −u with a leading 1.
        factors = -gram.u
        factors[:, 0] = 1.0
        reverse = np.ascontiguousarray(factors.transpose(2, 0, 1))
        block_sums = np.zeros((points, points))
        pulls = np.zeros_like(factors)
        weight_blocks, signal_blocks = blocks_of(weights, points), blocks_of(self._signal, points)
        for m in range(points):
            row = weight_blocks[m, :, m:]
            block_sums[m, m:] = np.vecdot(row, signal_blocks[m, :, m:]).sum(axis=0)
            row *= gram.value[m, m:, None]
            by_point = row.transpose(1, 0, 2)
            pulls[m, :, m:] += np.matvec(by_point, reverse[m, m:]).T
            pulls[m:, :, m] += np.vecmat(factors[m, :, m:].T, by_point)
        del signal_blocks, self._signal

        z, links = gram.z, block_sums + block_sums.T
        through_k = 0.5 * ((links @ z) * z).sum(axis=0) - 0.5 * links.sum(axis=1) @ (z * z)
        pulled = np.vecmat(pulls.sum(axis=2), gram.jacobians)
        combined = dtrmm(1.0, weights, gram.rows.T, side=1, lower=1).T
        combined += pulls.reshape(-1, points) @ z
        by_scale = through_k - (pulled * z).sum(axis=0) + np.einsum("np,np->p", combined, gram.rows)
        return float(block_sums.sum()), by_scale
