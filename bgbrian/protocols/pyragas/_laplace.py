"""The potential around an electrode with an axis of symmetry, by finite elements."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import RectBivariateSpline

from bgbrian import InputError


def solve_laplace(
    r: np.ndarray, z: np.ndarray, fixed: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> RectBivariateSpline:
    """On the mesh r by z. `fixed` gives the potential on the boundary, or NaN where that insulates.

    The elements' own second derivatives jump, so the result is a spline through the corners' values.
    """
    try:
        import skfem
        from skfem.helpers import dot, grad
    except ImportError:
        raise InputError("The electrode field needs scikit-fem: pip install scikit-fem") from None

    basis = skfem.Basis(skfem.MeshQuad.init_tensor(r, z), skfem.ElementQuad2())
    stiffness = skfem.BilinearForm(lambda u, v, at: dot(grad(u), grad(v)) * at.x[0]).assemble(basis)
    boundary = basis.get_dofs().all()
    given = fixed(*basis.doflocs[:, boundary])
    potential = basis.zeros()
    potential[boundary] = np.nan_to_num(given)
    potential = skfem.solve(*skfem.condense(stiffness, x=potential, D=boundary[np.isfinite(given)]))
    corners = potential[basis.nodal_dofs[0]][np.lexsort(basis.mesh.p[::-1])]
    return RectBivariateSpline(r, z, corners.reshape(len(r), len(z)), kx=5, ky=5)


def contact_potential(radius: float, height: float, ground: float, elements: int) -> RectBivariateSpline:
    """For z >= 0, around a contact at potential 1 that is centred on z = 0 in an insulating shaft.

    The tissue is uniform, and grounded at the distance `ground` from the shaft and the contact's end.
    """
    edge = height / 2

    def graded(length: float, count: int) -> np.ndarray:
        """Distances from the contact's edge, where the field is singular."""
        finest = edge / 100
        return np.append(
            finest * np.sinh(np.linspace(0, np.arcsinh(length / finest), count + 1)[:-1]), length
        )

    r = radius + graded(ground, elements)
    z = np.append(edge - graded(edge, elements // 2)[:0:-1], edge + graded(ground, elements))

    def fixed(at_r: np.ndarray, at_z: np.ndarray) -> np.ndarray:
        on_contact = np.isclose(at_r, radius, rtol=1e-9) & (at_z <= edge * (1 + 1e-9))
        return np.select([on_contact, np.isclose(at_r, r[-1]) | np.isclose(at_z, z[-1])], [1, 0], np.nan)

    return solve_laplace(r, z, fixed)
