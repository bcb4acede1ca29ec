"""The magnetic field of a dipole in a conducting sphere (Sarvas 1987), summed over coils.

It gives MNE's values. A dipole fit asks for them hundreds of times, hence the compiled kernel.
"""

import numpy as np
from numba import njit

from farfield._types import Floats


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def sphere_field(points: Floats, places: Floats, normals: Floats) -> Floats:
    """Compute the MEG lead field of a sphere centred on the origin (Sarvas 1987).

    Parameters
    ----------
    points : array, shape (points, 3)
        The dipoles' positions, in metres.
    places : array, shape (nodes, 3, coils)
        Each coil's nodes of integration, in metres.
    normals : array, shape (nodes, 3, coils)
        The normals at those nodes, scaled by the nodes' weights.

    Returns
    -------
    array, shape (points, 3, coils)
        In tesla per ampere-metre, or per metre more for a planar gradiometer.
    """
    count = places.shape[2]
    field = np.empty((len(points), 3, count))
    for p in range(len(points)):
        x0, y0, z0 = points[p]
        vx, vy, vz = np.zeros(count), np.zeros(count), np.zeros(count)
        for k in range(len(places)):
            for c in range(count):
                x, y, z = places[k, 0, c], places[k, 1, c], places[k, 2, c]
                nx, ny, nz = normals[k, 0, c], normals[k, 1, c], normals[k, 2, c]
                rho = np.sqrt(x * x + y * y + z * z)
                a = np.sqrt((x - x0) ** 2 + (y - y0) ** 2 + (z - z0) ** 2)
                dr = rho * rho - (x * x0 + y * y0 + z * z0)
                over_f = 1 / (a * (rho * a + dr))
                shared = a + 2 * rho + dr / a
                slope = (a * a / rho + a + shared) * (x * nx + y * ny + z * nz)
                slope -= shared * (x0 * nx + y0 * ny + z0 * nz)
                vx[c] += over_f * (nx - x * slope * over_f)
                vy[c] += over_f * (ny - y * slope * over_f)
                vz[c] += over_f * (nz - z * slope * over_f)
        for c in range(count):
            field[p, 0, c] = 1e-7 * (y0 * vz[c] - z0 * vy[c])
            field[p, 1, c] = 1e-7 * (z0 * vx[c] - x0 * vz[c])
            field[p, 2, c] = 1e-7 * (x0 * vy[c] - y0 * vx[c])
    return field
