/* The OpenMP team, with stand-ins for builds that have none. */
#ifndef NYS_THREADS_H
#define NYS_THREADS_H

int nys_has_openmp(void);
void nys_watch_forks(void);

/* Both concern the calling thread alone. */
int nys_get_threads(void);
void nys_set_threads(int count);

#endif
