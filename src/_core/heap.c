#include <Python.h>
#include <stdlib.h>

#include "heap.h"

static _Thread_local int is_embedded;

void nys_set_embedded(int embedded) { is_embedded = embedded; }

void *nys_resize(void *memory, size_t size)
{
    return is_embedded ? realloc(memory, size ? size : 1) : PyMem_RawRealloc(memory, size);
}

void nys_release(void *memory) { (is_embedded ? free : PyMem_RawFree)(memory); }
