#include "threads.h"

#ifdef _OPENMP
#include <omp.h>
#include <pthread.h>

/* libgomp waits for ever on the threads that a forked child did not inherit. */
static int forked;
static void note_fork(void) { forked = 1; }

int nys_has_openmp(void) { return 1; }
void nys_watch_forks(void) { pthread_atfork(NULL, NULL, note_fork); }
int nys_get_threads(void) { return forked || omp_in_parallel() ? 1 : omp_get_max_threads(); }
void nys_set_threads(int count) { omp_set_num_threads(count); }
#else
int nys_has_openmp(void) { return 0; }
void nys_watch_forks(void) {}
int nys_get_threads(void) { return 1; }
void nys_set_threads(int count) { (void)count; }
#endif
