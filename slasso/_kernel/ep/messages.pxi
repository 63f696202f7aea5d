# One block's step of expectation propagation.
#
# A block stands in for each 0/1 unknown with a Gaussian *site* (mean, variance). Its measurements
# are then jointly Gaussian, with covariance K = basis diag(variance) basisᵀ + diag(noise / gain² +
# jitter). Leaving out site j gives the data's message about unknown j, exp(shift x - precision x² /
# 2), whose *evidence* for x = 1 against x = 0 is shift - precision / 2.

from libc.math cimport exp, fabs, sqrt
from libc.stdlib cimport calloc, free
from scipy.linalg.cython_blas cimport dgemv, dsyrk, dtrmm, dtrmv
from scipy.linalg.cython_lapack cimport dpotrf, dtrtri

# Site variances stay in this range, which bounds the condition number of K.
cdef double NARROWEST = 1e-9
cdef double WIDEST = 10.0
# A message's precision stays well below the narrowest site's. Else, without noise, the site of a
# sure unknown would turn flat, and its block would swing between the two extremes.
cdef double SHARPEST = 0.1 / NARROWEST
# A site that leaps to its widest erases the evidence on the unknowns that it mimics. Where no
# second block can restore that, it widens by at most this factor in a step.
cdef double WIDENING = 8.0
# A site pulls on its unknown by at most this many standard deviations of the data's message.
cdef double STRONGEST = 3.0
# A Gaussian of variance p makes a flip cost 1 / 2p instead of -log p, so a block with few doubtful
# unknowns hardens its own mistakes. Each block therefore spreads SLACK more variance over its
# doubtful unknowns, which fades once their total variance is below SURE. Where blocks share no
# unknowns, each takes the slack of two.
cdef double SLACK = 0.25
cdef double SURE = 0.02
# Columns repeat where a design takes few values and has few rows. The equations are then counts,
# which a Gaussian takes to say far more than they do. So blocks take up to this much more
# slack, as the share of columns that repeat rises from FEW to MANY. All three were chosen on
# simulated matrix games; a continuous design repeats a few columns by chance.
cdef double REPEAT_SLACK = 0.9
cdef double FEW = 0.04
cdef double MANY = 0.15
# The most for one unknown; with more, two identical columns keep each other in doubt for ever.
cdef double MOST_SLACK = 0.125
# A block whose chi-squared is this many standard deviations too large has a wrong unknown.
cdef double MISFIT = 3.0
# Where unknowns are left out, a mild misfit is likely to be theirs, and is left to the noise.
cdef double GROSS_MISFIT = 10.0
# The share of a block's heat that is left after a sweep, so that it outlasts the damped steps.
cdef double COOLING = 0.7
# Heat explains residuals in the noise's place, and less noise means more heat. To break that
# circle, a sure block with more heat than WARM reports its plain residuals. They may come from a
# wrong unknown, so they raise the noise by at most the factor RISE in a sweep.
cdef double WARM = 1e-3
cdef double RISE = 2.0
# Heat is spread over at least this many unknowns per measurement. With fewer, an unknown's share
# nears the variance of the data's message, and its site then turns flat.
cdef double THINNEST = 4.0
# A block whose moments and noise are within this share of its last update is passed over.
cdef double STILL = 0.01
# Log-odds beyond this leave a variance far below NARROWEST.
cdef double CERTAIN = 30.0
# One minus a leverage is round-off below this.
cdef double ROUND_OFF = 1e-13


cdef struct Block:
    int width, rank
    # By measurement; `basis` is width by rank in Fortran order.
    double* basis
    const double* target
    const double* gain
    # By slot. `outside` is the log-odds from all but the block's own data.
    const Py_ssize_t* unknown
    double* mean
    double* variance
    double* precision
    double* evidence
    double* outside
    double* last_mean
    double heat, last_noise, last_jitter
    # The residual sum of squares of a block that is sure of everything and warm; else 0.
    double unexplained
    double* scores
    double* lag


cdef class Messages:
    """The sites and messages of all blocks."""

    cdef Block* blocks
    cdef object owners  # of the memory that `blocks` points to
    cdef const Py_ssize_t[::1] unknown
    cdef double[::1] slot_evidence
    cdef Py_ssize_t[::1] partner
    cdef const Py_ssize_t[::1] first_slot
    cdef Py_ssize_t n_unknowns, workspace
    cdef bint shared
    cdef double slack, misfit
    cdef readonly object scores, lag

    def __cinit__(self, blocks, bint complete):
        cdef Py_ssize_t b, s, r, n = len(blocks), slots = len(blocks.unknown)
        cdef const double[::1] target = blocks.target, gain = blocks.gain
        cdef const Py_ssize_t[::1] first_row = blocks.first_row
        cdef const double[:, ::1] basis
        # One slot more, whose evidence stays 0, is the partner of those that have none.
        cdef double[:, ::1] by_slot = np.zeros((6, slots + 1))
        self.scores, self.lag = np.zeros((n, 4)), np.zeros(n)
        cdef double[:, ::1] scores = self.scores
        cdef double[::1] lag = self.lag
        cdef Block* block

        self.owners = blocks, by_slot
        self.unknown, self.first_slot = blocks.unknown, blocks.first_slot
        self.n_unknowns, self.shared = blocks.n_unknowns, blocks.shared
        self.slack = SLACK if self.shared else 2 * SLACK
        self.slack += REPEAT_SLACK * np.interp(blocks.repeated, [FEW, MANY], [0, 1])
        self.misfit = MISFIT if complete else GROSS_MISFIT
        self.slot_evidence = by_slot[3]
        self.find_partners()
        self.blocks = <Block*> calloc(n, sizeof(Block))
        if not self.blocks:
            raise MemoryError
        for b in range(n):
            s, r, block = self.first_slot[b], first_row[b], &self.blocks[b]
            if first_row[b + 1] == r:
                continue
            basis = blocks.bases[b]
            block.rank, block.width = basis.shape[0], basis.shape[1]
            block.basis, block.target, block.gain = <double*> &basis[0, 0], &target[r], &gain[r]
            block.unknown = &self.unknown[s]
            block.mean, block.variance = &by_slot[0, s], &by_slot[1, s]
            block.precision, block.evidence = &by_slot[2, s], &by_slot[3, s]
            block.outside, block.last_mean = &by_slot[4, s], &by_slot[5, s]
            block.scores, block.lag = &scores[b, 0], &lag[b]
            self.workspace = max(
                self.workspace, (basis.shape[0] + 3) * (basis.shape[0] + basis.shape[1])
            )

    def __dealloc__(self):
        free(self.blocks)

    cdef find_partners(self):
        """Pair the slots that hold the same unknown."""
        cdef Py_ssize_t s, other, slots = self.unknown.shape[0]
        cdef Py_ssize_t[::1] first = np.full(self.n_unknowns, slots, dtype=np.intp)
        self.partner = np.full(slots + 1, slots, dtype=np.intp)
        for s in range(slots):
            other = self.partner[s] = first[self.unknown[s]]
            self.partner[other] = first[self.unknown[s]] = s

    @property
    def evidence(self):
        cdef Py_ssize_t s
        cdef double[::1] total = np.zeros(self.n_unknowns)
        for s in range(self.unknown.shape[0]):
            total[self.unknown[s]] += self.slot_evidence[s]
        return np.asarray(total)

    def listen(self, const Py_ssize_t[::1] members, const double[::1] prior_odds):
        """Tell the blocks `members` the prior, and what other blocks say about their unknowns."""
        cdef Py_ssize_t j, k
        cdef Block* block
        cdef Py_ssize_t* partner
        with nogil:
            for k in range(members.shape[0]):
                block = &self.blocks[members[k]]
                partner = &self.partner[self.first_slot[members[k]]]
                for j in range(block.width):
                    block.outside[j] = prior_odds[block.unknown[j]] + self.slot_evidence[partner[j]]

    def update(
        self,
        const Py_ssize_t[::1] members,
        const double[::1] step,
        const double[::1] noise,
        double jitter,
    ):
        """Update the blocks `members`, from what they last heard."""
        cdef Py_ssize_t k, b
        cdef double[::1] work = np.empty(self.workspace + 1)
        cdef double* belief = &work[0]
        cdef double* doubt
        cdef Block* block
        with nogil:
            for k in range(members.shape[0]):
                b = members[k]
                block = &self.blocks[b]
                if block.rank == 0:
                    continue
                doubt = belief + block.width
                believe(block, belief, doubt)
                check_fit(block, noise[b], jitter, self.misfit, belief, doubt)
                widen(block, self.slack, doubt)
                if not is_still(block, noise[b], jitter, belief, doubt):
                    match(block, step[b], self.shared, belief, doubt)
                    observe(block, noise[b], jitter, &work[0])
                    if block.unexplained:
                        block.scores[0] = min(block.unexplained, RISE * noise[b] * block.rank)
                        block.scores[1] = block.rank


cdef void believe(Block* block, double* belief, double* doubt) noexcept nogil:
    """Write the mean and variance of each 0/1 unknown, given all messages about it."""
    cdef Py_ssize_t j
    cdef double odds, rare
    for j in range(block.width):
        odds = block.outside[j] + block.evidence[j]
        rare = 1 / (1 + exp(fabs(odds))) if fabs(odds) < CERTAIN else 0
        belief[j] = 1 - rare if odds > 0 else rare
        doubt[j] = rare * (1 - rare)


cdef void check_fit(
    Block* block, double noise, double jitter, double misfit, double* belief, double* doubt
) noexcept nogil:
    """Heat the block, by up to one unknown's variance, while doubt cannot explain its residuals."""
    cdef int n = block.width, r = block.rank, one = 1
    cdef Py_ssize_t k
    cdef double plus = 1, zero = 0, chi2 = 0, squares = 0, total = 0, spread, excess
    cdef double* fitted = doubt + n
    cdef double* unsure = fitted + r
    cdef double* squared = unsure + r
    for k in range(<Py_ssize_t> r * n):
        squared[k] = block.basis[k] * block.basis[k]
    dgemv("T", &n, &r, &plus, block.basis, &n, belief, &one, &zero, fitted, &one)
    dgemv("T", &n, &r, &plus, squared, &n, doubt, &one, &zero, unsure, &one)
    for k in range(r):
        spread = unsure[k] + NARROWEST + jitter + noise / block.gain[k] ** 2
        chi2 += (block.target[k] - fitted[k]) ** 2 / spread
        squares += (block.gain[k] * (block.target[k] - fitted[k])) ** 2
    for k in range(n):
        total += doubt[k]
    excess = (chi2 - r) / sqrt(2.0 * r) - misfit
    block.heat = max(COOLING * block.heat, min(excess, 1.0))
    block.unexplained = squares if block.heat > WARM and total < SURE and not jitter else 0


cdef void widen(Block* block, double slack, double* doubt) noexcept nogil:
    """Add the slack to the doubtful unknowns, and the block's heat to all."""
    cdef Py_ssize_t j, n = block.width
    cdef double total = 0, factor, heat = block.heat / max(n + 1, THINNEST * block.rank)
    for j in range(n):
        if block.precision[j] > 0:
            total += doubt[j]
    factor = slack / (total + SURE) if total > 0 else 0
    for j in range(n):
        doubt[j] += min(factor * doubt[j], MOST_SLACK) + heat
        doubt[j] = max(doubt[j], NARROWEST)


cdef bint is_still(
    Block* block, double noise, double jitter, double* belief, double* doubt
) noexcept nogil:
    """Record the block's lag; say whether an update would change little next to its doubt."""
    cdef Py_ssize_t j
    cdef double blur = noise / block.gain[block.rank // 2] ** 2 + jitter
    cdef double change = 0, lag = 0, total = min(block.width * blur, 1.0), m, v
    for j in range(block.width):
        if block.precision[j] > 0:
            m, v = marginal(block, j)
            change += fabs(belief[j] - m) + fabs(doubt[j] - v)
            lag += (m - block.last_mean[j]) ** 2
            block.last_mean[j] = m
            total += doubt[j]
    block.lag[0] = lag if block.last_noise else 1
    return (
        change < STILL * total
        and fabs(noise - block.last_noise) < STILL * noise
        and fabs(jitter - block.last_jitter) < STILL * blur
    )


cdef inline (double, double) marginal(Block* block, Py_ssize_t j) noexcept nogil:
    """The mean and variance of unknown j under its site and the data's message."""
    cdef double site = block.variance[j], precision = block.precision[j]
    cdef double shift = block.evidence[j] + precision / 2
    cdef double shrink = 1 / (1 + site * precision)
    return (block.mean[j] + site * shift) * shrink, site * shrink


cdef void match(
    Block* block, double step, bint shared, double* belief, double* doubt
) noexcept nogil:
    """Choose sites that move the Gaussian marginals by `step` towards the 0/1 moments."""
    cdef Py_ssize_t j
    cdef double m, v, precision, site, pull, limit, widest
    if block.last_noise == 0:
        step = 1  # the first update has nothing to move away from
    for j in range(block.width):
        m, v = marginal(block, j)
        m += step * (belief[j] - m)
        v += step * (doubt[j] - v)
        precision = block.precision[j]
        pull = precision * (m - 0.5) - block.evidence[j]
        limit = STRONGEST * sqrt(precision)
        widest = WIDEST if shared else min(WIDENING * block.variance[j] + v, WIDEST)
        block.variance[j] = site = v / max(1 - v * precision, v / widest)
        block.mean[j] = m + site * min(max(pull, -limit), limit)


cdef void observe(Block* block, double noise, double jitter, double* work) noexcept nogil:
    """Condition the sites on the block's measurements; write its messages and scores."""
    cdef int n = block.width, r = block.rank, one = 1, info = 0
    cdef Py_ssize_t j, k
    cdef double plus = 1, minus = -1, zero = 0, share, inverse
    cdef double* basis = block.basis
    cdef double* spread = work
    cdef double* leverage = spread + n
    cdef double* pull = leverage + n
    cdef double* residual = pull + n
    cdef double* factor = residual + r
    cdef double* scaled = factor + <Py_ssize_t> r * r  # n by r in Fortran order, like `basis`

    block.last_noise, block.last_jitter = noise, jitter
    for j in range(n):
        spread[j] = sqrt(block.variance[j])
        leverage[j] = 0
    for k in range(r):
        residual[k] = block.target[k]
        for j in range(n):
            scaled[k * n + j] = basis[k * n + j] * spread[j]
    dgemv("T", &n, &r, &minus, basis, &n, block.mean, &one, &plus, residual, &one)
    dsyrk("U", "T", &r, &n, &plus, scaled, &n, &zero, factor, &r)
    for k in range(r):
        factor[k * r + k] += noise / block.gain[k] ** 2 + jitter
    dpotrf("U", &r, factor, &r, &info)
    if info:
        return  # only overflow can cause this; the last messages stand
    dtrtri("U", "N", &r, factor, &r, &info)  # now K⁻¹ = factor factorᵀ
    dtrmm("R", "U", "N", "N", &n, &r, &plus, factor, &r, scaled, &n)
    dtrmv("U", "T", "N", &r, factor, &r, residual, &one)
    dgemv("N", &n, &r, &plus, scaled, &n, residual, &one, &zero, pull, &one)
    for k in range(r):
        for j in range(n):
            leverage[j] += scaled[k * n + j] * scaled[k * n + j]
    for j in range(n):
        share = 1 / (max(1 - leverage[j], ROUND_OFF) * block.variance[j])
        if share * leverage[j] > SHARPEST:
            share = SHARPEST / leverage[j]
        block.precision[j] = share * leverage[j]
        block.evidence[j] = share * (pull[j] * spread[j] + leverage[j] * (block.mean[j] - 0.5))

    dtrmv("U", "N", "N", &r, factor, &r, residual, &one)  # K⁻¹ (target - basis mean)
    for k in range(4):
        block.scores[k] = 0
    for k in range(r):
        inverse = 0
        for j in range(k, r):
            inverse += factor[j * r + k] ** 2
        share = noise / block.gain[k] ** 2
        block.scores[0] += share * residual[k] ** 2 * noise
        block.scores[1] += share * inverse
        block.scores[2] += residual[k] ** 2 - inverse
        block.scores[3] += inverse**2
