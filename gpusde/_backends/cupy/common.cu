// Types and device functions that all kernels share.
//
// A panel is a row-major array with `width` columns, one for each probe. A block has THREADS threads:
// x runs over the columns (padded to a power of two), so that reads of a panel's row are coalesced,
// and y over rows. T is the type of an entry, R its real type, and I the type of an index.
#include <cupy/complex.cuh>

typedef long long i64;
typedef unsigned long long u64;

constexpr int THREADS = 256, WARP = 32, WARPS = THREADS / WARP;
constexpr unsigned WHOLE_WARP = 0xffffffffu;

#define KERNEL __global__ void __launch_bounds__(THREADS, 4)
#define DEVICE __device__ __forceinline__

// The same function as hashing.word.
DEVICE u64 word(u64 key, u64 index) {
  u64 z = key + (index + 1) * 0x9E3779B97F4A7C15ull;
  z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ull;
  z = (z ^ (z >> 27)) * 0x94D049BB133111EBull;
  return z ^ (z >> 31);
}

template <class I> DEVICE I lesser(I x, I y) { return x < y ? x : y; }
template <class I> DEVICE I greater(I x, I y) { return x > y ? x : y; }

template <class R> DEVICE R real_part(R x) { return x; }
template <class R> DEVICE R real_part(complex<R> x) { return x.real(); }
template <class R> DEVICE R imag_part(R) { return R(0); }
template <class R> DEVICE R imag_part(complex<R> x) { return x.imag(); }
template <class R> DEVICE void assign(R& x, double re, double) { x = R(re); }
template <class R> DEVICE void assign(complex<R>& x, double re, double im) { x = complex<R>(R(re), R(im)); }

// Returns an entry of signs, a unit vector or uniform numbers, by `kind` (see hashing.Kind).
// `row` is the global number. Columns from `count` on are padding.
template <class T> DEVICE T probe_entry(i64 row, int column, int count, int kind, u64 key, i64 first) {
  const u64 bits = word(key, row);
  if (column >= count) return T(0);
  if (kind == 0) return (bits >> (first + column) & 1) ? T(-1) : T(1);
  if (kind == 1) return row == first + column ? T(1) : T(0);
  T x;
  assign(x, (bits >> 32) / 2147483648.0 - 1, (bits & 0xffffffffu) / 2147483648.0 - 1);
  return x;
}

// The real part of conj(x) * y.
template <class R> DEVICE R inner(R x, R y) { return x * y; }
template <class R> DEVICE R inner(complex<R> x, complex<R> y) {
  return x.real() * y.real() + x.imag() * y.imag();
}

// A compensated sum: nearly the accuracy of float64 without its cost on consumer cards.
template <class R> struct Sum {
  R total = 0, lost = 0;
  DEVICE void add(R term) {
    const R corrected = term - lost, next = total + corrected;
    lost = (next - total) - corrected;
    total = next;
  }
  DEVICE double value() const { return double(total) - double(lost); }
};

// The sum over the `lanes` consecutive values of threadIdx.y that share a row. Whole warps must call it.
template <class R> DEVICE R across_lanes(R x, int lanes) {
  for (int gap = lanes / 2; gap; gap /= 2) x += __shfl_xor_sync(WHOLE_WARP, x, gap * int(blockDim.x));
  return x;
}
template <class R> DEVICE complex<R> across_lanes(complex<R> x, int lanes) {
  return complex<R>(across_lanes(x.real(), lanes), across_lanes(x.imag(), lanes));
}

// Adds two values over threadIdx.y in a fixed order, into the two rows of `out`. Whole blocks must call it.
DEVICE void across_block(double first, double second, int width, double* out) {
  __shared__ double cell[2][THREADS];
  const int thread = threadIdx.y * blockDim.x + threadIdx.x;
  cell[0][thread] = first;
  cell[1][thread] = second;
  for (int half = THREADS / 2; half >= int(blockDim.x); half /= 2) {
    __syncthreads();
    if (thread < half) {
      cell[0][thread] += cell[0][thread + half];
      cell[1][thread] += cell[1][thread + half];
    }
  }
  if (thread < width) {
    out[thread] = cell[0][thread];
    out[width + thread] = cell[1][thread];
  }
  __syncthreads();  // the caller may come back for another sum
}

// One thread's share of Y = a Z + b X + c Y and of the column sums Re<W, Y> and <Y, Y>.
template <class T, class R> struct Recurrence {
  R a, b, c;
  Sum<R> wy, yy;
  DEVICE Recurrence(const double* coefficients, int width) {
    const int column = lesser(int(threadIdx.x), width - 1);
    a = R(coefficients[column]);
    b = R(coefficients[width + column]);
    c = R(coefficients[2 * width + column]);
  }
  DEVICE void apply(T z, T x, T w, T& y) {
    const T next = a * z + b * x + c * y;
    y = next;
    wy.add(inner(w, next));
    yy.add(inner(next, next));
  }
  DEVICE void report(int width, double* partials) const {
    across_block(wy.value(), yy.value(), width, partials + 2 * i64(blockIdx.x) * width);
  }
};

#define FOR_EACH_ROW(row, rows) \
  for (i64 row = i64(blockIdx.x) * blockDim.y + threadIdx.y; row < (rows); row += i64(gridDim.x) * blockDim.y)

// With `lanes` values of threadIdx.y to a row. All threads of a block make the same number of turns,
// as shuffles require, so `row` may pass the end.
#define FOR_EACH_ROW_BY_LANES(row, rows, lanes)                                                \
  for (i64 base = i64(blockIdx.x) * (blockDim.y / (lanes)), row = base + threadIdx.y / (lanes); \
       base < (rows); base += i64(gridDim.x) * (blockDim.y / (lanes)), row = base + threadIdx.y / (lanes))
