/* Stands in for the NDK's header of this name, where that is not installed. */
#include <frameloop.h>
