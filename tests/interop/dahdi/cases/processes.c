/* Threads, signals, cancellation, dup and fork, and other descriptors beside DAHDI's. */
#include "cases.h"
#include <pthread.h>
#include <signal.h>
#include <sys/select.h>
#include <sys/time.h>
#include <sys/uio.h>
#include <sys/wait.h>

/* Two D-channels: nothing can be read from the first until the second is written to. */
static int quiet, peer;
static volatile sig_atomic_t signals, cleanups;

static void send_frame(void)
{
    if (write(peer, "frame..", 7) != 7)
        puts("a write fell short");
}

static void count_signal(int number)
{
    signals += number == SIGALRM;
}

static void interrupt_often(int flags)
{
    struct sigaction action = {.sa_handler = count_signal, .sa_flags = flags};
    struct itimerval period = {{0, 50000}, {0, 50000}};
    sigaction(SIGALRM, &action, NULL);
    setitimer(ITIMER_REAL, &period, NULL);
}

static void *send_after_signals(void *unused)
{
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    for (int enough = signals + 3; signals < enough;)
        usleep(10000);
    send_frame();
    return unused;
}

static void with_signals(void)
{
    char frame[16];
    pthread_t sender;
    struct pollfd entry = {.fd = quiet, .events = POLLIN};
    interrupt_often(0);
    SHOW(poll(&entry, 1, -1));
    SHOW(read(quiet, frame, sizeof frame));
    SET(quiet, IOMUX, DAHDI_IOMUX_SIGEVENT);
    interrupt_often(SA_RESTART);
    SHOW(poll(&entry, 1, -1));
    pthread_create(&sender, NULL, send_after_signals, NULL);
    SHOW(read(quiet, frame, sizeof frame));
    pthread_join(sender, NULL);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 0}, {0, 0}}, NULL);
}

static void count_cleanup(void *unused)
{
    cleanups += !unused;
}

static void *wait_for_frame(void *by_reading)
{
    char frame[16];
    volatile long result;
    pthread_cleanup_push(count_cleanup, NULL);
    result = by_reading ? read(quiet, frame, sizeof frame) : await(quiet, POLLIN);
    pthread_cleanup_pop(0);
    return (void *)result;
}

static void with_threads(void)
{
    char frame[16];
    pthread_t threads[4];
    void *result;
    for (long i = 0; i < 4; i++)
        pthread_create(&threads[i], NULL, wait_for_frame, (void *)(i % 2));
    let_pass(100);
    for (int i = 0; i < 4; i++) {
        pthread_cancel(threads[i]);
        pthread_join(threads[i], &result);
        SHOW(result == PTHREAD_CANCELED);
    }
    SHOW(cleanups);
    for (int i = 0; i < 4; i++)
        pthread_create(&threads[i], NULL, wait_for_frame, NULL);
    let_pass(100);
    send_frame();
    for (int i = 0; i < 4; i++) {
        pthread_join(threads[i], &result);
        SHOW(result);
    }
    SHOW(read(quiet, frame, sizeof frame));
}

static void with_other_descriptors(void)
{
    char first[16], second[16];
    int ends[2];
    SHOW(pipe(ends));
    struct pollfd entries[] = {{quiet, POLLIN, 7}, {ends[0], POLLIN, 7}, {-1, POLLIN, 7}};
    SHOW(poll(entries, 3, 30));
    SHOW(write(ends[1], "x", 1));
    SHOW(poll(entries, 3, -1));
    printf("%d %d %d\n", entries[0].revents, entries[1].revents, entries[2].revents);
    send_frame();
    await(quiet, POLLIN);
    fd_set readable, exceptional;
    FD_ZERO(&readable);
    FD_SET(quiet, &readable);
    FD_SET(peer, &readable);
    FD_SET(ends[0], &readable);
    exceptional = readable;
    SHOW(select(FD_SETSIZE, &readable, NULL, &exceptional, NULL));
    printf("%d %d %d\n", FD_ISSET(quiet, &readable), FD_ISSET(peer, &readable), FD_ISSET(quiet, &exceptional));
    SHOW(readv(quiet, (struct iovec[]){{first, 16}, {second, 16}}, 2));

    int copy = dup(quiet), high = fcntl(quiet, F_DUPFD, 100);
    SHOW(dup2(ends[0], quiet) == quiet);
    SHOW(read(quiet, first, 16));
    GET(quiet, CHANNO);
    GET(copy, CHANNO);
    close(copy);
    SHOW(open_channel(4, 0));
    SHOW(dup2(high, quiet) == quiet);
    close(high);
    GET(quiet, CHANNO);
    close(ends[0]);
    close(ends[1]);
}

static void with_children(void)
{
    char frame[16];
    int status;
    if (fork() == 0) {
        send_frame();
        int got = (int)read(quiet, frame, sizeof frame);
        for (int fd = 3; fd < 2048; fd++)
            close(fd);
        _exit(open_channel(1, 0) < 0 ? 0 : got);
    }
    wait(&status);
    SHOW(WEXITSTATUS(status));
    SHOW(close(open_channel(1, 0)));
    SHOW(system("exit 3") >> 8);
    send_frame();
    SHOW(read(quiet, frame, sizeof frame));
    closefrom(peer);
    SHOW(close(open_channel(4 + PEER, 0)));
    GET(quiet, CHANNO);
}

void processes(void)
{
    quiet = open_channel(4, 0), peer = open_channel(4 + PEER, 0);
    let_pass(300);
    set(quiet, DAHDI_FLUSH, DAHDI_FLUSH_ALL);
    set(peer, DAHDI_FLUSH, DAHDI_FLUSH_ALL);
    with_signals();
    with_threads();
    with_other_descriptors();
    with_children();
}
