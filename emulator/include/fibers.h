// Runs a grid on one host thread: blocks one after another, and each CUDA thread as a fiber that
// gives way at a barrier or a shuffle.
#pragma once
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/common_interface_defs.h>
#endif

struct dim3 { unsigned x = 1, y = 1, z = 1; };
static dim3 threadIdx, blockIdx, blockDim, gridDim;

namespace fibers {

enum Wait { NONE, BARRIER, SHUFFLE, FINISHED };
enum Status { OK, ILLEGAL_LAUNCH, DIVERGED };
constexpr int MOST = 1024, STACK = 1 << 16, EVERY_LANE = -1;

struct Fiber {
  ucontext_t context;
  void* resume[5];
  bool started;
  const void* stack;
  size_t stack_size;
  Wait wait;
  int source;
  unsigned mask;
  unsigned long long offered, received;
};

static Fiber threads[MOST], scheduler;
static int current;
static void (*kernel)(void**);
static void** arguments;

#ifdef __SANITIZE_ADDRESS__
static void leaving(void** fake_stack, Fiber& to) { __sanitizer_start_switch_fiber(fake_stack, to.stack, to.stack_size); }
static void arrived(void* fake_stack, Fiber& from) {
  __sanitizer_finish_switch_fiber(fake_stack, &from.stack, &from.stack_size);
}
#else
static void leaving(void**, Fiber&) {}
static void arrived(void*, Fiber&) {}
#endif

// swapcontext makes a system call, which would be most of the time, so contexts serve only to start fibers.
// ASan is kept out, as it would take the jump for the end of the fiber's frames and stop guarding them.
__attribute__((noinline, no_sanitize("address", "undefined"))) static void enter(Fiber& to) {
  if (to.started) __builtin_longjmp(to.resume, 1);
  setcontext(&to.context);
}
__attribute__((noinline, no_sanitize("address", "undefined"))) static void jump(Fiber& from, Fiber& to) {
  from.started = true;
  if (!__builtin_setjmp(from.resume)) enter(to);
}
static void transfer(Fiber& from, Fiber& to) {
  void* fake_stack = nullptr;
  leaving(&fake_stack, to);
  jump(from, to);
  arrived(fake_stack, to);
}

static void give_way(Wait wait) {
  threads[current].wait = wait;
  transfer(threads[current], scheduler);
}

static void live() {
  arrived(nullptr, scheduler);
  for (;;) {
    kernel(arguments);
    give_way(FINISHED);
  }
}

static void create(Fiber& fiber) {
  if (!fiber.stack) fiber.stack = malloc(fiber.stack_size = STACK);
  fiber.started = false;
  getcontext(&fiber.context);
  fiber.context.uc_stack = {const_cast<void*>(fiber.stack), 0, STACK};
  makecontext(&fiber.context, live, 0);
}

// Completes each shuffle for which all lanes in the mask have arrived.
static bool exchange(int count) {
  bool any = false;
  for (int t = 0; t < count; ++t) {
    if (threads[t].wait != SHUFFLE) continue;
    Fiber* warp = threads + (t & ~31);
    const unsigned mask = threads[t].mask;
    unsigned present = 0;
    for (int lane = 0; lane < 32 && (t & ~31) + lane < count; ++lane)
      present |= unsigned(warp[lane].wait == SHUFFLE && warp[lane].mask == mask) << lane;
    if (present != mask) continue;
    unsigned votes = 0;
    for (int lane = 0; lane < 32; ++lane) votes |= unsigned(mask >> lane & 1 && warp[lane].offered & 1) << lane;
    for (int lane = 0; lane < 32; ++lane) {
      if (!(mask >> lane & 1)) continue;
      const int source = warp[lane].source;
      warp[lane].received = source == EVERY_LANE ? votes : mask >> source & 1 ? warp[source].offered : ~0ull;
      warp[lane].wait = NONE;
    }
    any = true;
  }
  return any;
}

static Status run_block(int count, bool reverse) {
  for (int t = 0; t < count; ++t) {
    if (threads[t].wait != FINISHED) create(threads[t]);  // new, or abandoned by a failed launch
    threads[t].wait = NONE;
  }
  for (;;) {
    int waiting[4] = {};
    for (int turn = 0; turn < count; ++turn) {
      current = reverse ? count - 1 - turn : turn;
      if (threads[current].wait == NONE) {
        threadIdx = {current % blockDim.x, current / blockDim.x % blockDim.y, current / blockDim.x / blockDim.y};
        transfer(scheduler, threads[current]);
      }
      ++waiting[threads[current].wait];
    }
    if (waiting[FINISHED] == count) return OK;
    if (waiting[BARRIER] == count)
      for (int t = 0; t < count; ++t) threads[t].wait = NONE;
    else if (!exchange(count))
      return DIVERGED;
  }
}

static Status launch(void (*function)(void**), void** values, dim3 grid, dim3 block, bool reverse) {
  const long count = long(block.x) * block.y * block.z, blocks = long(grid.x) * grid.y * grid.z;
  if (!count || !blocks || count > MOST || block.z > 64 || grid.x >> 31 || grid.y > 65535 || grid.z > 65535)
    return ILLEGAL_LAUNCH;
  kernel = function, arguments = values, gridDim = grid, blockDim = block;
  for (long turn = 0; turn < blocks; ++turn) {
    const long b = reverse ? blocks - 1 - turn : turn;
    blockIdx = {unsigned(b % grid.x), unsigned(b / grid.x % grid.y), unsigned(b / grid.x / grid.y)};
    if (Status status = run_block(count, reverse)) return status;
  }
  return OK;
}

template <class T> T shuffle(unsigned mask, T value, int source) {
  static_assert(sizeof(T) <= 8 && !__is_class(T), "CUDA shuffles only plain numbers");
  Fiber& self = threads[current];
  self.mask = mask, self.source = source;
  memcpy(&self.offered, &value, sizeof value);
  give_way(SHUFFLE);
  memcpy(&value, &self.received, sizeof value);
  return value;
}

static unsigned ballot(unsigned mask, bool vote) { return shuffle(mask, unsigned(vote), EVERY_LANE); }

}  // namespace fibers
