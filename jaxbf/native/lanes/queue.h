// The one job queue. A local method runs from several starts for each trial, and the runs differ
// much in length. So a lane whose run has ended takes the next one, of whichever trial.
#pragma once

#include <array>
#include <tuple>
#include <vector>

#include "lanes/arrays.h"

namespace jaxbf {

// Copies what one lane of `from` holds into a lane of `to`.
template <class T>
auto copy_lane(T& to, int lane, const T& from, int source) -> decltype(void(to.raw)) {
  to.raw[lane] = from.raw[source];
}

inline void copy_lane(Complex& to, int lane, const Complex& from, int source) {
  copy_lane(to.re, lane, from.re, source);
  copy_lane(to.im, lane, from.im, source);
}

template <class T>
void copy_lane(const Span<T>& to, int lane, const Span<T>& from, int source) {
  for (int i = 0; i < to.size; i++) copy_lane(to[i], lane, from[i], source);
}

template <class T>
void copy_lane(Matrix<T>& to, int lane, const Matrix<T>& from, int source) {
  copy_lane(to.entries, lane, from.entries, source);
}

// A structure takes part by listing its members in `members`.
template <class T>
auto copy_lane(T& to, int lane, const T& from, int source) -> decltype(void(T::members())) {
  auto copy = [&](auto... member) { (copy_lane(to.*member, lane, from.*member, source), ...); };
  std::apply(copy, T::members());
}

// Calls `step(data, run)` on every run until `finished(data, run)`. Each of `runs` has one run of
// every trial. A step need not spare a lane that has finished, since that is stored at once.
template <class Data, class Run>
void iterate(const Data& data, std::vector<Run>& runs) {
  struct Job {
    int trial, run;
  };
  std::vector<Mask> ended;
  for (const Run& run : runs) ended.push_back(finished(data, run));
  std::vector<Job> waiting;
  for (int trial = kLanes - 1; trial >= 0; trial--) {
    for (int run = runs.size() - 1; run >= 0; run--) {
      if (!ended[run].raw[trial]) waiting.push_back({trial, run});
    }
  }
  if (waiting.empty()) return;

  Data held = data;
  Run working = runs[0];
  std::array<Job, kLanes> jobs;
  Mask busy = false;
  auto refill = [&](int lane) {
    busy.raw[lane] = waiting.empty() ? 0 : -1;
    if (waiting.empty()) return;
    Job next = waiting.back();
    waiting.pop_back();
    if (next.trial != jobs[lane].trial) copy_lane(held, lane, data, next.trial);
    copy_lane(working, lane, runs[next.run], next.trial);
    jobs[lane] = next;
  };

  for (int lane = 0; lane < kLanes; lane++) {
    jobs[lane] = {lane, 0};
    refill(lane);
  }
  while (any(busy)) {
    Mask done;
    do {
      step(held, working);
      done = busy && finished(held, working);
    } while (!any(done));
    for (int lane = 0; lane < kLanes; lane++) {
      if (!done.raw[lane]) continue;
      copy_lane(runs[jobs[lane].run], jobs[lane].trial, working, lane);
      refill(lane);
    }
  }
}

}  // namespace jaxbf
