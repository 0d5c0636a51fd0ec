/* Cases that print the same on DAHDI and on tdmd. Nothing that they print depends on how promptly
 * the program runs: every wait is counted in the driver's own ticks, and ends in a steady state. */
#define _GNU_SOURCE
#include <dahdi/user.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

enum { PEER = 16, PATIENCE_MS = 20000 };

/* Prints a call and its result, or its error. */
#define SHOW(call) show(#call, (long)(call))
#define SET(fd, request, value) show(#fd " " #request " " #value, set(fd, DAHDI_##request, value))
#define GET(fd, request) show(#fd " " #request, get(fd, DAHDI_##request))

long show(const char *what, long result);
int set(int fd, unsigned long request, int value);
int get(int fd, unsigned long request);
int open_channel(int number, int flags);
int set_buffers(int fd, int policy, int count, int size);
int ready(int fd);
int await(int fd, int events);
void let_pass(int ms);
void show_events(const char *who, int fd);
/* Reads all that waits, and returns how much that was. */
size_t drain(int fd, void *into, size_t room);
int dial(int fd, int operation, const char *digits);

void opening(void), buffers(void), frames(void), timers(void);
void audio(void), tones(void), conferences(void);
void signalling(void), processes(void);
