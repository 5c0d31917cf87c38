"""The cfarstream command."""
