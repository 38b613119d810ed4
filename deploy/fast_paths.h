/* Quicker forms of the mypyc helpers that the bounds call most. Each does the common case in line
 * and leaves every other, errors included, to mypyc's own. pyproject.toml pins the version. */

#include <Python.h>
#include <CPy.h>

/* mypyc's own leaves the machine word if a factor is negative or above 2^30, as most amounts are.
 * A short integer is stored doubled, so only one factor is halved. */
static inline CPyTagged word_multiply(CPyTagged left, CPyTagged right) {
    Py_ssize_t product;
    if (likely(CPyTagged_CheckShort(left) && CPyTagged_CheckShort(right)
               && !__builtin_mul_overflow((Py_ssize_t)left, (Py_ssize_t)right >> 1, &product))) {
        return (CPyTagged)product;
    }
    return CPyTagged_Multiply_(left, right);
}
#define CPyTagged_Multiply word_multiply

#ifndef Py_GIL_DISABLED

/* Unsigned, so a negative index is too large. */
static inline bool is_within(PyObject *list, CPyTagged index) {
    return likely(CPyTagged_CheckShort(index) && index >> 1 < (size_t)PyList_GET_SIZE(list));
}

static inline PyObject *borrow_item(PyObject *list, CPyTagged index) {
    return is_within(list, index) ? PyList_GET_ITEM(list, index >> 1)
                                  : CPyList_GetItemBorrow(list, index);
}

static inline PyObject *get_item(PyObject *list, CPyTagged index) {
    return is_within(list, index) ? Py_NewRef(PyList_GET_ITEM(list, index >> 1))
                                  : CPyList_GetItem(list, index);
}

#define CPyList_GetItemBorrow borrow_item
#define CPyList_GetItemShortBorrow borrow_item
#define CPyList_GetItem get_item
#define CPyList_GetItemShort get_item

#endif
