// SPDX-License-Identifier: GPL-3.0-or-later
// ADMM between the power objective and the constructive regions, stopped by the certificate.
#pragma once

#include "block.hpp"

#include <cstdlib>
#include <cstdio>
#define TUNE(name, value) static const double name = getenv(#name) ? atof(getenv(#name)) : value

namespace ci_blp::CI_BLP_BUILD {
TUNE(RELAX, 1.7); TUNE(C0, 3); TUNE(ADAPT, 1); TUNE(EVERY, 5); TUNE(INIT, 0); TUNE(PERUSER, 0); TUNE(GAIN, 1); TUNE(BAND, 1.5);
TUNE(TRACE, 0); TUNE(FLOOR, 0.01); TUNE(LIM, 4); TUNE(EXPO, 0.5); TUNE(DAMP,1); TUNE(MOM,0);

template <class Splitting>
class Admm {
public:
    explicit Admm(Block& block) : block_(block), splitting_(block) {}

    // Returns the steps taken, having offered its iterates to the block.
    int solve(double tol, int budget) {
        start();
        int step = 0;
        while (step < budget) {
            const int until = std::min(budget, step + std::max(int(EVERY), step / 8));
            for (; step < until; ++step) advance();
            certify();
            if (TRACE) printf("%d gap %g rho %g %g\n", step, block_.bounds.gap(), penalty_[0]/base_[0], penalty_[1]/base_[1]);
            if (block_.bounds.gap() <= tol) break;
            adapt();
        }
        return step;
    }

private:
    void start() {
        const int users = block_.users();
        splitting_.prepare();
        transpose(block_.channel.l, y_, true);
        multiply(block_.channel.l, y_, gram_);
        penalty_.assign(users, 0);
        base_.resize(users);
        const Matrix& inverse = block_.l_inverse;
        for (int k = 0; k < users; ++k) {
            double square = 0;
            for (int i = 0; i < inverse.rows; ++i)
                square += inverse.re(i)[k] * inverse.re(i)[k] + inverse.im(i)[k] * inverse.im(i)[k];
            base_[k] = block_.is_invertible() ? std::pow(square, EXPO) : 1;
            penalty_[k] = C0 * base_[k];
        }
        factorise();
        for (Matrix* m : {&z_, &v_, &b_}) m->copy(splitting_.nominal());
        if (INIT) {
            multiply(inverse, z_, y_);
            multiply_adjoint(inverse, y_, b_);
            for (int k = 0; k < users; ++k) add_multiple(z_.re(k), -INIT / penalty_[k], b_.re(k), 2 * z_.width);
            splitting_.project(z_, v_);
        }
    }

    // M = (G^-1 + P)^-1 P = I - P^-1 (G + P^-1)^-1. The second form holds for a singular G too.
    void factorise() {
        m_.copy(gram_);
        for (int k = 0; k < m_.rows; ++k) m_.re(k)[k] += 1 / penalty_[k];
        invert(m_);
        for (int k = 0; k < m_.rows; ++k) scale_row(m_, k, -1 / penalty_[k]), m_.re(k)[k] += 1;
    }

    void advance() {
        const int size = z_.size();
        double *z = z_.data(), *b = b_.data();
        const double* v = v_.data();
        for (int i = 0; i < size; i += kLanes) at(b + i) = 2 * at(v + i) - at(z + i);
        splitting_.smooth(m_, b_, y_);
        const double* y = y_.data();
        const double relax = RELAX;
        for (int i = 0; i < size; i += kLanes) at(z + i) += relax * (at(y + i) - at(v + i));
        splitting_.project(z_, v_);
    }

    // Leaves the multipliers P (V - Z) in `b_`.
    void certify() {
        splitting_.offer(y_, v_);
        for (int k = 0; k < z_.rows; ++k)
            for (int i = 0; i < 2 * z_.width; i += kLanes)
                at(b_.re(k) + i) = penalty_[k] * (at(v_.re(k) + i) - at(z_.re(k) + i));
        splitting_.offer_multipliers(b_);
    }

    void adapt() {
        if (!ADAPT) return;
        const Matrix& t = splitting_.nominal();
        double dual = 0, primal = 0, d[64], p[64], f[64];
        for (int k = 0; k < z_.rows; ++k) {
            d[k] = row_dot(b_, b_, k) / penalty_[k];
            p[k] = penalty_[k] * (row_dot(v_, v_, k) - 2 * row_dot(v_, t, k) + (1 + FLOOR) * row_dot(t, t, k));
            dual += d[k], primal += p[k];
        }
        bool change = false;
        const double all = GAIN * std::sqrt(dual / primal);
        for (int k = 0; k < z_.rows; ++k) {
            f[k] = PERUSER ? std::pow(all, 1 - PERUSER) * std::pow(GAIN * std::sqrt((d[k]+0.01*dual/z_.rows) / p[k]), PERUSER) : all;
            if (DAMP != 1) f[k] = std::pow(f[k], DAMP);
            f[k] = std::clamp(f[k], 1 / LIM, LIM);
            change |= f[k] > BAND || f[k] < 1 / BAND;
        }
        if (!change) return;
        for (int k = 0; k < z_.rows; ++k) {
            penalty_[k] *= f[k];
            for (int i = 0; i < 2 * z_.width; i += kLanes)
                at(z_.re(k) + i) = at(v_.re(k) + i) - at(b_.re(k) + i) * (1 / penalty_[k]);
        }
        factorise();
    }

    Block& block_;
    Splitting splitting_;
    std::vector<double> penalty_, base_;
    Matrix gram_, m_, z_, v_, b_, y_;
};

}  // namespace ci_blp::CI_BLP_BUILD
