/* Times hypre's preconditioned CG on a system that compare.py has laid out as raw arrays.
 *
 *   mpirun -n 2 hypre FOLDER pfmg|boomeramg|boomeramg-aggressive TOLERANCE RUNS
 *
 * Each run prints a line: the seconds in hypre's Setup call and in its Solve call, the iterations,
 * and the Jacobi weight if one had to be set, or 0. The solution goes to FOLDER/solution, where
 * compare.py checks its residual. */
#define _POSIX_C_SOURCE 200809L

#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <HYPRE.h>
#include <HYPRE_parcsr_ls.h>
#include <HYPRE_struct_ls.h>
#include <mpi.h>

/* Twice what the slowest solver that works takes, so that a failing trial ends soon. */
enum { MAX_ITERATIONS = 150 };

/* A symmetric matrix in compressed rows, with both triangles. Every rank maps all of it. */
typedef struct {
    int rows;
    int32_t *starts, *columns;
    int32_t (*nodes)[3]; /* The grid index of each row, from the corner of the bounding box. */
    double *values, *rhs, *solution;
} System;

static int rank, ranks;

static void require(bool holds, const char *what) {
    if (!holds) {
        fprintf(stderr, "hypre: %s\n", what);
        MPI_Abort(MPI_COMM_WORLD, 1);
    }
}

static void *allocate(size_t count, size_t size) {
    void *memory = calloc(count + 1, size);
    require(memory != NULL, "out of memory");
    return memory;
}

static void *map(const char *folder, const char *name, size_t *bytes) {
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", folder, name);
    struct stat status = {0};
    int file = open(path, O_RDWR);
    require(file >= 0 && fstat(file, &status) == 0, "cannot open an array of the system");
    *bytes = (size_t)status.st_size;
    void *data = mmap(NULL, *bytes, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    require(data != MAP_FAILED, "cannot map an array of the system");
    close(file);
    return data;
}

static System load(const char *folder) {
    System s;
    size_t bytes;
    s.starts = map(folder, "starts", &bytes);
    s.columns = map(folder, "columns", &bytes);
    s.nodes = map(folder, "nodes", &bytes);
    s.values = map(folder, "values", &bytes);
    s.solution = map(folder, "solution", &bytes);
    s.rhs = map(folder, "rhs", &bytes);
    s.rows = (int)(bytes / sizeof(double));
    return s;
}

/* The time at which the slowest rank gets here. */
static double now(void) {
    MPI_Barrier(MPI_COMM_WORLD);
    return MPI_Wtime();
}

typedef struct {
    double setup, solve, weight;
    HYPRE_Int iterations, converged;
} Run;

/* Sets up and solves through the interface that hypre's kinds of CG share. */
static Run time_cg(HYPRE_Solver cg, HYPRE_Matrix a, HYPRE_Vector b, HYPRE_Vector x,
                   double tolerance) {
    HYPRE_PCGSetTol(cg, tolerance);
    HYPRE_PCGSetTwoNorm(cg, 1);
    HYPRE_PCGSetMaxIter(cg, MAX_ITERATIONS);
    double start = now();
    HYPRE_PCGSetup(cg, a, b, x);
    double ready = now();
    HYPRE_PCGSolve(cg, a, b, x);
    Run run = {.setup = ready - start, .solve = now() - ready};
    HYPRE_PCGGetNumIterations(cg, &run.iterations);
    HYPRE_PCGGetConverged(cg, &run.converged);
    HYPRE_ClearAllErrors();
    return run;
}

static void report(Run run) {
    if (rank == 0) printf("%f %f %d %g\n", run.setup, run.solve, (int)run.iterations, run.weight);
}

/* Where the part of `count` things that belongs to rank `r` begins. */
static int share(int count, int r) { return (int)((int64_t)count * r / ranks); }

/* One rank's slab of the bounding box, cut across the last axis. */
typedef struct {
    int dim;
    HYPRE_Int low[3], high[3];
    size_t size;
} Slab;

static Slab slab_of(const System *s) {
    Slab slab = {.size = 1};
    for (int row = 0; row < s->rows; row++)
        for (int axis = 0; axis < 3; axis++)
            if (s->nodes[row][axis] > slab.high[axis]) slab.high[axis] = s->nodes[row][axis];
    slab.dim = slab.high[2] > 0 ? 3 : 2;
    int last = slab.dim - 1, planes = slab.high[last] + 1;
    require(planes >= ranks, "PFMG needs a 2D or 3D grid");
    slab.low[last] = share(planes, rank);
    slab.high[last] = share(planes, rank + 1) - 1;
    for (int axis = 0; axis < 3; axis++) slab.size *= slab.high[axis] - slab.low[axis] + 1;
    return slab;
}

/* The place of a node in the slab, x fastest, or -1 if another rank has it. */
static int64_t place(const Slab *slab, const int32_t node[3]) {
    int64_t index = 0;
    for (int axis = 2; axis >= 0; axis--) {
        if (node[axis] < slab->low[axis] || node[axis] > slab->high[axis]) return -1;
        index = index * (slab->high[axis] - slab->low[axis] + 1) + node[axis] - slab->low[axis];
    }
    return index;
}

/* The 9- or 27-point matrix in symmetric storage: the entries up to the centre, x fastest.
 * Nodes of the box that are not unknowns get rows of the identity. */
static HYPRE_StructMatrix box_matrix(const System *s, Slab *slab, HYPRE_StructGrid grid) {
    int centre = slab->dim == 3 ? 13 : 4, entries = centre + 1;
    HYPRE_Int all[14];
    HYPRE_StructStencil stencil;
    HYPRE_StructStencilCreate(slab->dim, entries, &stencil);
    for (int entry = 0; entry < entries; entry++) {
        HYPRE_Int offset[3] = {entry % 3 - 1, entry / 3 % 3 - 1, entry / 9 - 1};
        HYPRE_StructStencilSetElement(stencil, entry, offset);
        all[entry] = entry;
    }

    double *values = allocate(slab->size * entries, sizeof(double));
    for (size_t at = 0; at < slab->size; at++) values[at * entries + centre] = 1.0;
    for (int row = 0; row < s->rows; row++) {
        const int32_t *from = s->nodes[row];
        int64_t at = place(slab, from);
        for (int k = s->starts[row]; at >= 0 && k < s->starts[row + 1]; k++) {
            const int32_t *to = s->nodes[s->columns[k]];
            int dx = to[0] - from[0], dy = to[1] - from[1], dz = to[2] - from[2];
            require(abs(dx) <= 1 && abs(dy) <= 1 && abs(dz) <= 1, "an entry is off the stencil");
            int entry = centre + dx + 3 * dy + 9 * dz;
            if (entry <= centre) values[at * entries + entry] = s->values[k];
        }
    }

    HYPRE_StructMatrix matrix;
    HYPRE_StructMatrixCreate(MPI_COMM_WORLD, grid, stencil, &matrix);
    HYPRE_StructMatrixSetSymmetric(matrix, 1);
    HYPRE_StructMatrixInitialize(matrix);
    HYPRE_StructMatrixSetBoxValues(matrix, slab->low, slab->high, entries, all, values);
    HYPRE_StructMatrixAssemble(matrix);
    free(values);
    return matrix;
}

static HYPRE_StructVector box_vector(Slab *slab, HYPRE_StructGrid grid, double *values) {
    HYPRE_StructVector vector;
    HYPRE_StructVectorCreate(MPI_COMM_WORLD, grid, &vector);
    HYPRE_StructVectorInitialize(vector);
    HYPRE_StructVectorSetBoxValues(vector, slab->low, slab->high, values);
    HYPRE_StructVectorAssemble(vector);
    return vector;
}

/* One set-up and solve. A Jacobi weight of zero leaves the choice to PFMG. */
static Run pfmg_run(HYPRE_StructMatrix a, HYPRE_StructVector b, HYPRE_StructVector x,
                    double tolerance, double weight) {
    HYPRE_StructSolver cg, cycle;
    HYPRE_StructPFMGCreate(MPI_COMM_WORLD, &cycle);
    HYPRE_StructPFMGSetMaxIter(cycle, 1);
    HYPRE_StructPFMGSetTol(cycle, 0.0);
    HYPRE_StructPFMGSetZeroGuess(cycle);
    /* Weighted Jacobi and Galerkin coarsening: PFMG's other choices need 5 or 7 points. */
    HYPRE_StructPFMGSetRelaxType(cycle, 1);
    HYPRE_StructPFMGSetRAPType(cycle, 0);
    if (weight > 0.0) HYPRE_StructPFMGSetJacobiWeight(cycle, weight);
    /* More sweeps, or sweeps on every level, save too few iterations to pay. */
    HYPRE_StructPFMGSetNumPreRelax(cycle, 1);
    HYPRE_StructPFMGSetNumPostRelax(cycle, 1);
    HYPRE_StructPFMGSetSkipRelax(cycle, 1);
    HYPRE_StructPCGCreate(MPI_COMM_WORLD, &cg);
    HYPRE_StructPCGSetPrecond(cg, HYPRE_StructPFMGSolve, HYPRE_StructPFMGSetup, cycle);
    HYPRE_StructVectorSetConstantValues(x, 0.0);

    Run run =
        time_cg((HYPRE_Solver)cg, (HYPRE_Matrix)a, (HYPRE_Vector)b, (HYPRE_Vector)x, tolerance);
    run.weight = weight;
    HYPRE_StructPCGDestroy(cg);
    HYPRE_StructPFMGDestroy(cycle);
    return run;
}

static void pfmg(const System *s, double tolerance, int runs) {
    Slab slab = slab_of(s);
    HYPRE_StructGrid grid;
    HYPRE_StructGridCreate(MPI_COMM_WORLD, slab.dim, &grid);
    HYPRE_StructGridSetExtents(grid, slab.low, slab.high);
    HYPRE_StructGridAssemble(grid);
    HYPRE_StructMatrix a = box_matrix(s, &slab, grid);

    double *values = allocate(slab.size, sizeof(double));
    HYPRE_StructVector x = box_vector(&slab, grid, values);
    for (int row = 0; row < s->rows; row++) {
        int64_t at = place(&slab, s->nodes[row]);
        if (at >= 0) values[at] = s->rhs[row];
    }
    HYPRE_StructVector b = box_vector(&slab, grid, values);

    /* In 3D, Jacobi with PFMG's own weights diverges on the cut cells and CG breaks down. Untimed
     * trials then lower the weight until it works, and on for as long as the iterations fall. */
    Run best = pfmg_run(a, b, x, tolerance, 0.0);
    for (int percent = best.converged ? 0 : 65; percent >= 20; percent -= 5) {
        Run trial = pfmg_run(a, b, x, tolerance, percent / 100.0);
        if (best.converged && !(trial.converged && trial.iterations < best.iterations)) break;
        best = trial;
    }
    report(best);
    while (--runs > 0) report(pfmg_run(a, b, x, tolerance, best.weight));

    HYPRE_StructVectorGetBoxValues(x, slab.low, slab.high, values);
    for (int row = 0; row < s->rows; row++) {
        int64_t at = place(&slab, s->nodes[row]);
        if (at >= 0) s->solution[row] = values[at];
    }
    free(values);
}

/* The rows from `first` to `last` of a vector that starts as `values`, or as zero. */
static HYPRE_IJVector row_vector(int first, int last, const double *values) {
    HYPRE_IJVector vector;
    HYPRE_IJVectorCreate(MPI_COMM_WORLD, first, last, &vector);
    HYPRE_IJVectorSetObjectType(vector, HYPRE_PARCSR);
    HYPRE_IJVectorInitialize(vector);
    if (values) HYPRE_IJVectorSetValues(vector, last - first + 1, NULL, values + first);
    HYPRE_IJVectorAssemble(vector);
    return vector;
}

static HYPRE_ParCSRMatrix row_matrix(const System *s, int first, int last) {
    HYPRE_Int *own = allocate(last - first + 1, sizeof(HYPRE_Int));
    HYPRE_Int *other = allocate(last - first + 1, sizeof(HYPRE_Int));
    for (int row = first; row <= last; row++)
        for (int k = s->starts[row]; k < s->starts[row + 1]; k++)
            (s->columns[k] >= first && s->columns[k] <= last ? own : other)[row - first]++;

    HYPRE_IJMatrix matrix;
    HYPRE_IJMatrixCreate(MPI_COMM_WORLD, first, last, first, last, &matrix);
    HYPRE_IJMatrixSetObjectType(matrix, HYPRE_PARCSR);
    HYPRE_IJMatrixSetDiagOffdSizes(matrix, own, other);
    HYPRE_IJMatrixInitialize(matrix);
    for (HYPRE_BigInt row = first; row <= last; row++) {
        HYPRE_Int start = s->starts[row], count = s->starts[row + 1] - start;
        HYPRE_IJMatrixSetValues(matrix, 1, &count, &row, s->columns + start, s->values + start);
    }
    HYPRE_IJMatrixAssemble(matrix);
    free(own);
    free(other);

    void *object;
    HYPRE_IJMatrixGetObject(matrix, &object);
    return object;
}

static void boomeramg(const System *s, double tolerance, int runs, int aggressive_levels) {
    int first = share(s->rows, rank), last = share(s->rows, rank + 1) - 1;
    HYPRE_ParCSRMatrix a = row_matrix(s, first, last);
    HYPRE_IJVector solution = row_vector(first, last, NULL);
    void *b, *x;
    HYPRE_IJVectorGetObject(row_vector(first, last, s->rhs), &b);
    HYPRE_IJVectorGetObject(solution, &x);

    for (int run = 0; run < runs; run++) {
        /* hypre's defaults stay: HMIS coarsening, extended+i interpolation cut to 4 entries a row,
         * and l1 Gauss-Seidel forward on the way down and backward on the way up. */
        HYPRE_Solver cg, cycle;
        HYPRE_BoomerAMGCreate(&cycle);
        HYPRE_BoomerAMGSetMaxIter(cycle, 1);
        HYPRE_BoomerAMGSetTol(cycle, 0.0);
        HYPRE_BoomerAMGSetAggNumLevels(cycle, aggressive_levels);
        HYPRE_ParCSRPCGCreate(MPI_COMM_WORLD, &cg);
        HYPRE_ParCSRPCGSetPrecond(cg, HYPRE_BoomerAMGSolve, HYPRE_BoomerAMGSetup, cycle);
        HYPRE_ParVectorSetConstantValues(x, 0.0);
        report(time_cg(cg, (HYPRE_Matrix)a, b, x, tolerance));
        HYPRE_ParCSRPCGDestroy(cg);
        HYPRE_BoomerAMGDestroy(cycle);
    }
    HYPRE_IJVectorGetValues(solution, last - first + 1, NULL, s->solution + first);
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    require(argc == 5, "the arguments are FOLDER SOLVER TOLERANCE RUNS");
    HYPRE_Init();

    System s = load(argv[1]);
    double tolerance = atof(argv[3]);
    int runs = atoi(argv[4]);
    if (strcmp(argv[2], "pfmg") == 0) pfmg(&s, tolerance, runs);
    else if (strcmp(argv[2], "boomeramg") == 0) boomeramg(&s, tolerance, runs, 0);
    else if (strcmp(argv[2], "boomeramg-aggressive") == 0) boomeramg(&s, tolerance, runs, 1);
    else require(false, "the solvers are pfmg, boomeramg and boomeramg-aggressive");

    HYPRE_Finalize();
    MPI_Finalize();
    return 0;
}
