/* For the programs that run on tdmd alone, with a modelled E1 card. A failure ends the program. */
#define _GNU_SOURCE
#include <dahdi/user.h>
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

enum { SPAN_CHANNELS = 31 };

static void set(int fd, unsigned long request, int value)
{
    if (ioctl(fd, request, &value))
        err(1, "ioctl %#lx", request);
}

static void set_buffers(int fd, int count, int size)
{
    struct dahdi_bufferinfo info = {.numbufs = count, .bufsize = size};
    if (ioctl(fd, DAHDI_SET_BUFINFO, &info))
        err(1, "%d buffers of %d", count, size);
}

static int open_channel(int number, int flags)
{
    int fd = open("/dev/dahdi/channel", O_RDWR | flags);
    set(fd, DAHDI_SPECIFY, number);
    return fd;
}
