"""One large module as lists of its connections, on which limits are held without eigenvalues."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.sparse import csr_array, eye_array, triu
from torch import Tensor

from lpctorch.numerics.banded import Band


class SparseWiring:
    """The K allowed weights of a module, and the J free entries of its certificate.

    Weights are held in units in which each input has size 1: W_ij times `balance`.

    Attributes:
        band, wide: hold W, and the certificate times W.
        rows, columns, places, wide_places: (K,) where each weight lies in W, and in those two.
        reverse: (K,) the weight that runs the other way, or the same one if there is none.
        pairs: (2, J) the upper triangle of the certificate, which is as sparse as W + W' + I.
        pair_places: (2 J,) those entries in the wide band, and then their mirror images.
    """

    def __init__(self, allowed: Tensor, recurrent: Tensor, signs: Tensor, scale: Tensor) -> None:
        self.units = len(allowed)
        device = allowed.device
        self.rows, self.columns = index = allowed.nonzero().unbind(1)
        self.recurrent = recurrent[index]
        self.signs = signs[index]
        self.balance = scale[self.columns] / scale[self.rows]
        rows, columns = (each.cpu().numpy().copy() for each in index)
        numbers = csr_array((np.arange(len(rows)) + 1, (rows, columns)), allowed.shape)
        reverse = np.asarray(numbers[columns, rows]).ravel() - 1
        self.two_way = torch.as_tensor(reverse >= 0, device=device)
        self.reverse = torch.as_tensor(np.where(reverse < 0, np.arange(len(rows)), reverse))
        self.reverse = self.reverse.to(device)
        near = csr_array(numbers + numbers.T + eye_array(self.units))
        self.band = Band(near, device)
        self.wide = Band(near @ near, device)
        self.places = self.band.places(*index)
        self.wide_places = self.wide.places(*index)
        self.mirrored = self.band.places(self.columns, self.rows)
        self.pairs = torch.as_tensor(np.array(triu(near).nonzero(), int), device=device)
        self.pair_places = self.wide.places(self.pairs.flatten(), self.pairs.flip(0).flatten())

    def system(self, weights: Tensor, shift: float = 1) -> Tensor:
        """W + shift I in the band, in the inputs' own units."""
        return self.band.matrix(self.places, weights / self.balance, shift)

    def dense(self, weights: Tensor) -> Tensor:
        """W (n, n)."""
        whole = weights.new_zeros(self.units, self.units)
        return whole.index_put_((self.rows, self.columns), weights / self.balance)


@dataclass
class SparseModel:
    """The objective near one network and its certificate. Each limit adds its term, in place."""

    weights: Tensor  # (K,)
    certificate: Tensor  # (J,)
    value: Tensor
    gradient: Tensor  # (K + J,)
    stiffness: Tensor  # (K + J,) the diagonal of a model of the Hessian
    coupling: Tensor  # (K,) its entry between each weight and the reverse

    @classmethod
    def empty(cls, weights: Tensor, certificate: Tensor) -> "SparseModel":
        both = weights.new_zeros(2, len(weights) + len(certificate))
        return cls(weights, certificate, weights.new_zeros(()), both[0], both[1], 0 * weights)
