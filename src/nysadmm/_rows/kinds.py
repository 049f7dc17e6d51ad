"""Which Hessian a loss has."""

from nysadmm._losses.base import RowLoss
from nysadmm._rows.coupled import CoupledHessian
from nysadmm._rows.hessian import BlockHessian
from nysadmm._rows.linked import LinkedHessian
from nysadmm._rows.repeated import RepeatedHessian


def hessian_class(loss: RowLoss) -> type[BlockHessian]:
    if loss._links_rows_:
        return LinkedHessian
    if loss._coupled_:
        return CoupledHessian
    return RepeatedHessian if loss._outputs_ > 1 else BlockHessian
