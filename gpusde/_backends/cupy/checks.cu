// Single passes over compressed rows that are already on the device. Each block leaves four minima.

constexpr double NO_MINIMUM = 1.7976931348623157e308;  // the largest double; NVRTC has no INFINITY

// Four running minima of one thread. `report` reduces them over the block, so whole blocks must call it.
struct Minima {
  double v[4] = {NO_MINIMUM, NO_MINIMUM, NO_MINIMUM, NO_MINIMUM};
  DEVICE void take(int which, double value) { v[which] = lesser(v[which], value); }
  DEVICE void report(double* out) const {
    __shared__ double cell[4][THREADS];
    for (int k = 0; k < 4; ++k) cell[k][threadIdx.y] = v[k];
    __syncthreads();
    if (threadIdx.y < 4) {
      double least = NO_MINIMUM;
      for (int thread = 0; thread < THREADS; ++thread) least = lesser(least, cell[threadIdx.y][thread]);
      out[4 * blockIdx.x + threadIdx.y] = least;
    }
  }
};

// Finds the least and the greatest row length and column index. A greatest one is the minimum of the negatives.
// It follows no index, so it is safe on a corrupt matrix.
template <class I>
KERNEL check_rows(i64 rows, i64 entries, const I* __restrict__ indptr, const I* __restrict__ indices,
                  double* __restrict__ out) {
  Minima minima;
  FOR_EACH_ROW(row, rows) {
    const double length = double(indptr[row + 1]) - double(indptr[row]);
    minima.take(0, length), minima.take(1, -length);
  }
  FOR_EACH_ROW(entry, entries) minima.take(2, indices[entry]), minima.take(3, -double(indices[entry]));
  minima.report(out);
}

// Finds the ends of the Gershgorin discs, as Source.disc_limits does. `scales` is read only if `scaled`.
template <class T, class I>
KERNEL disc_limits(i64 rows, int lanes, int scaled, double rounding, double least_size, const I* __restrict__ indptr,
                   const I* __restrict__ indices, const T* __restrict__ data, const double* __restrict__ scales,
                   double* __restrict__ out) {
  Minima minima;
  FOR_EACH_ROW_BY_LANES(row, rows, lanes) {
    double centre = 0, radius = 0;
    for (i64 p = row < rows ? indptr[row] + i64(threadIdx.y % lanes) : 0; row < rows && p < indptr[row + 1]; p += lanes) {
      const double re = real_part(data[p]), im = imag_part(data[p]);
      if (indices[p] == row) centre += re;
      else radius += (im ? hypot(re, im) : fabs(re)) * (scaled ? scales[indices[p]] : 1);
    }
    centre = across_lanes(centre, lanes), radius = across_lanes(radius, lanes);
    if (row >= rows) continue;
    if (scaled) radius /= scales[row];
    const double error = rounding * (radius + least_size);
    minima.take(0, centre - radius - error), minima.take(1, -centre - radius - error);
    minima.take(2, centre - radius + error), minima.take(3, -centre - radius + error);
  }
  minima.report(out);
}
