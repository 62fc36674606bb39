// Kernels that involve no matrix.

// See hashing.Kind. `offset` is the global number of the panel's first row.
template <class T>
KERNEL fill(i64 rows, int width, i64 offset, int kind, u64 key, i64 first, T* __restrict__ X) {
  const int column = threadIdx.x;
  if (column >= width) return;
  FOR_EACH_ROW(row, rows) {
    const u64 bits = word(key, offset + row);
    T& x = X[row * width + column];
    if (kind == 0) x = (bits >> (first + column) & 1) ? T(-1) : T(1);
    else if (kind == 1) x = offset + row == first + column ? T(1) : T(0);
    else assign(x, (bits >> 32) / 2147483648.0 - 1, (bits & 0xffffffffu) / 2147483648.0 - 1);
  }
}

// Y = a Z + b X + c Y, where the product Z came from elsewhere or is left out. W and Z may be X.
template <class T, class R>
KERNEL update(i64 rows, int width, int with_product, const double* __restrict__ coefficients, const T* Z,
              const T* W, const T* X, T* __restrict__ Y, double* __restrict__ partials) {
  Recurrence<T, R> recurrence(coefficients, width);
  if (int(threadIdx.x) < width) {
    FOR_EACH_ROW(row, rows) {
      const i64 at = row * width + threadIdx.x;
      recurrence.apply(with_product ? Z[at] : T(0), X[at], W[at], Y[at]);
    }
  }
  recurrence.report(width, partials);
}

// One block adds up the partial sums of all blocks, in a fixed order.
template <class T>
KERNEL finish(int blocks, int width, const double* __restrict__ partials, double* __restrict__ sums) {
  double first = 0, second = 0;
  if (int(threadIdx.x) < width) {
    for (int block = threadIdx.y; block < blocks; block += blockDim.y) {
      first += partials[2 * block * width + threadIdx.x];
      second += partials[(2 * block + 1) * width + threadIdx.x];
    }
  }
  across_block(first, second, width, sums);
}
