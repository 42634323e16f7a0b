// SPDX-License-Identifier: GPL-3.0-or-later
// Choose a method for each block, and scale its answer to the power budget.
#include "admm.hpp"
#include "slots.hpp"
#include "splittings.hpp"

namespace ci_blp::CI_BLP_BUILD {
namespace {
TUNE(MODE, 0); TUNE(BUDGET, 3000);

// The exact method holds two square matrices of this order: 64 MB in all.
constexpr int kMaxExactSize = 2048;

class Solver {
public:
    explicit Solver(const Batch& batch)
        : batch_(batch), block_(batch), by_entry_(block_), by_user_(block_), exact_(block_),
          slots_(block_), budget_(batch.max_iter ? batch.max_iter : std::numeric_limits<int>::max()) {}

    void solve(std::size_t index) {
        steps_ = 0;
        const bool loaded = block_.load(batch_, index);
        if (!loaded) {
            parts_.assign(1, Bounds{0, kInfinity, true});
        } else if (batch_.design == Design::kMatrix) {
            solve_matrix();
            parts_.assign(1, block_.bounds);
        } else {
            solve_slots();
            if (batch_.design == Design::kSlot) parts_ = slots_.bounds;
            else parts_.assign(1, block_.bounds);
        }
        report(index);
        transmit(index);
    }

private:
    bool is_done() const { return block_.bounds.gap() <= batch_.tol || steps_ >= budget_; }
    int allow(double steps) const { return int(std::min<double>(steps, budget_ - steps_)); }

    void solve_matrix() {
        block_.find_row_space();
        if (MODE == 4) return solve_slots();
        if (block_.is_invertible()) block_.offer(block_.targets);  // zero forcing
        const bool psk = block_.alphabet.is_psk;
        if (MODE == 1 || (MODE == 0 && psk)) steps_ += by_entry_.solve(batch_.tol, allow(BUDGET));
        else if (MODE != 3 && block_.is_invertible()) steps_ += by_user_.solve(batch_.tol, allow(BUDGET));
        if (!is_done() && exact_.size() <= kMaxExactSize)
            steps_ += exact_.solve(allow(20 * exact_.size() + 100));
    }

    void solve_slots() {
        steps_ = slots_.solve(allow(40 * block_.users() + 100));
        Bounds total{0, 0, false};
        for (const Bounds& slot : slots_.bounds) {
            total.lower += slot.lower * slot.lower, total.upper += slot.upper * slot.upper;
            total.infeasible |= slot.infeasible;
        }
        block_.bounds = {std::sqrt(total.lower), std::sqrt(total.upper), total.infeasible};
    }

    void report(std::size_t index) const {
        double gap = 0;
        bool infeasible = false;
        for (const Bounds& part : parts_)
            if (part.upper > 0) gap = std::max(gap, part.gap()), infeasible |= part.infeasible;
        batch_.gap[index] = infeasible ? 0 : gap;
        batch_.iterations[index] = steps_;
        batch_.status[index] = block_.users() == 0 ? Status::kIdle
                               : infeasible        ? Status::kInfeasible
                               : gap <= batch_.tol ? Status::kOptimal
                               : steps_ >= budget_ ? Status::kMaxIter
                                                   : Status::kUncertified;
    }

    // Q's rows are orthonormal, so X = Q^H F has the norm of F.
    void transmit(std::size_t index) {
        const int slots = batch_.slots, antennas = batch_.antennas;
        const bool by_slot = batch_.design == Design::kSlot;
        const double norm = std::sqrt(batch_.power) * (by_slot ? 1 : std::sqrt(slots));
        double* gain = batch_.gain + index * (by_slot ? slots : 1);
        std::complex<double>* x = batch_.x + index * antennas * slots;
        scales_.resize(slots);
        double margin = kInfinity, most = 0;
        for (int n = 0; n < slots; ++n) {
            if (n > 0 && parts_.size() == 1) {
                scales_[n] = scales_[0];
            } else {
                const double upper = parts_[n].upper;
                scales_[n] = upper > 0 ? norm / upper : 0;
                if (upper > 0) margin = std::min(margin, scales_[n] * block_.unit);
                most = std::max(most, scales_[n]);
            }
            if (by_slot || n == 0) gain[n] = scales_[n] * block_.unit;
        }
        batch_.margin[index] = margin;
        if (most == 0) return void(std::fill_n(x, antennas * slots, 0.0));
        multiply_adjoint(block_.channel.q, block_.best, x_);
        for (int i = 0; i < antennas; ++i)
            for (int n = 0; n < slots; ++n)
                *x++ = {x_.re(i)[n] * scales_[n], x_.im(i)[n] * scales_[n]};
    }

    const Batch& batch_;
    Block block_;
    Admm<ByEntry> by_entry_;
    Admm<ByUser> by_user_;
    ExactBlock exact_;
    SlotSolver slots_;
    const int budget_;
    int steps_ = 0;
    std::vector<Bounds> parts_;  // one for each power budget
    std::vector<double> scales_;
    Matrix x_;
};

}  // namespace

void solve(const Batch& batch) {
    Solver solver(batch);
    for (std::size_t index = 0; index < batch.blocks; ++index) solver.solve(index);
}

}  // namespace ci_blp::CI_BLP_BUILD
