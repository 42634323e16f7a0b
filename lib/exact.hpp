// SPDX-License-Identifier: GPL-3.0-or-later
// Exact solutions by the active-set method: for one slot, and for a whole block.
#pragma once

#include "active_set.hpp"
#include "block.hpp"

namespace ci_blp::CI_BLP_BUILD {

// The least-norm point within the walls of `rows` rows from `first_row`. `Problem` gives:
//   normal(row, wall, out)  a wall's normal, for the unknowns
//   received(point)         the entries that the unknowns produce, a row for each row of walls
class ExactSolver {
public:
    const double* point() const { return set_.point(); }
    double least = 0;  // the point's least coefficient, if it was completed; else 0

    // Raises `bounds.lower`, and returns the steps taken. Each adds one wall.
    template <class Problem>
    int solve(Problem& problem, const Walls& walls, int first_row, int rows, int size,
              double hopeless, int budget, Bounds& bounds) {
        using Outcome = ActiveSet::Outcome;
        const int per_row = walls.per_row();
        int steps = 0;
        const auto add = [&](int row, int wall, bool equality) {
            problem.normal(row, wall, set_.input());
            const Outcome outcome =
                set_.add(row * per_row + wall, walls.bound(row, wall), equality);
            steps += outcome != Outcome::kImplied || !equality;
            if (!bounds.has_point())
                bounds.infeasible = outcome == Outcome::kContradiction || set_.norm() > hopeless;
            return bounds.infeasible ? Outcome::kContradiction : outcome;
        };

        least = 0;
        set_.reset(size);
        bool going = true;
        for (int row = first_row; row < first_row + rows; ++row)
            for (int wall = 0; going && wall < per_row; ++wall)
                if (walls.is_equality(row, wall))
                    going = steps < budget && add(row, wall, true) != Outcome::kContradiction;

        double tolerance = 0;  // rises past any breach that is only the rounding of active walls
        while (going) {
            const Matrix& y = problem.received(point());
            Walls::Breach worst{0, 0};
            int worst_row = 0;
            for (int i = 0; i < rows; ++i) {
                const Walls::Breach breach = walls.deepest(first_row + i, y.re(i), 1 - 1e-11);
                if (breach.depth > worst.depth) worst = breach, worst_row = first_row + i;
            }
            if (worst.depth <= tolerance + 1e-14 * set_.norm()) {
                least = 1;
                for (int i = 0; i < rows; ++i)
                    least = std::min(least, walls.least_coefficient(first_row + i, y.re(i)));
                break;
            }
            if (steps >= budget) break;
            const Outcome outcome = add(worst_row, worst.wall, false);
            if (outcome == Outcome::kImplied) tolerance = 2 * worst.depth;
            going = outcome != Outcome::kContradiction;
        }
        bounds.lower = std::max(bounds.lower, dual_bound(problem, walls, size));
        return steps;
    }

private:
    // Weak duality, from the multipliers alone: it does not trust the factors that made them.
    template <class Problem>
    double dual_bound(Problem& problem, const Walls& walls, int size) {
        total_.zero(padded(size));
        double inner = 0;
        for (int i = 0; i < set_.active(); ++i) {
            const int row = set_.id(i) / walls.per_row(), wall = set_.id(i) % walls.per_row();
            const double weight = set_.multiplier(i);
            if (weight < 0 && !walls.is_equality(row, wall)) continue;
            problem.normal(row, wall, set_.input());
            add_multiple(total_.data(), weight, set_.input(), padded(size));
            inner += weight * walls.bound(row, wall);
        }
        const double norm = std::sqrt(dot(total_.data(), total_.data(), padded(size)));
        return norm > 0 ? inner / norm : 0;
    }

    ActiveSet set_;
    Buffer total_;
};

// A whole block with one matrix W. The unknowns are E, with F = E V. Its work grows as their cube.
class ExactBlock {
public:
    explicit ExactBlock(Block& block) : block_(block) {}

    int size() const { return 2 * block_.channel.rank() * block_.v().rows; }

    int solve(int budget) {
        walls_.build(block_.alphabet, block_.symbols, block_.targets);
        in_row_.reserve(2 * block_.v().rows);
        const int steps = solver_.solve(*this, walls_, 0, block_.users(), size(), block_.hopeless(),
                                        budget, block_.bounds);
        if (solver_.least > 0) block_.offer_whitened(f_, solver_.least);
        return steps;
    }

    void normal(int user, int wall, double* out) {
        const Matrix& l = block_.channel.l;
        const int rank = block_.v().rows;
        walls_.normal_in(block_.v_adjoint, user, wall, in_row_.data());
        const double *a = in_row_.data(), *b = a + rank;
        double* out_im = out + size() / 2;
        for (int i = 0; i < l.columns; ++i, out += rank, out_im += rank) {
            const double re = l.re(user)[i], im = l.im(user)[i];
            for (int j = 0; j < rank; ++j)
                out[j] = re * a[j] + im * b[j], out_im[j] = re * b[j] - im * a[j];
        }
    }

    const Matrix& received(const double* point) {
        multiply(as_matrix(point, block_.channel.rank(), block_.v().rows), block_.v(), f_);
        multiply(block_.channel.l, f_, y_);
        return y_;
    }

private:
    Block& block_;
    ExactSolver solver_;
    Walls walls_;
    Matrix f_, y_;
    Buffer in_row_;
};

}  // namespace ci_blp::CI_BLP_BUILD
